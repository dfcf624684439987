"""The method of D. Noll, "Cutting plane oracles for non-smooth trust-regions"."""
