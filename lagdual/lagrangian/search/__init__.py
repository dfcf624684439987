"""From a solved dual to feasible solutions, and to a closed gap."""
