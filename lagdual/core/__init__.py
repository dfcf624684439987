"""The vocabulary shared by every layer: oracles, cuts, domains, statuses and errors."""
