"""Column generation on a warm LP, for dives and for the nodes of branch-cut-and-price."""
