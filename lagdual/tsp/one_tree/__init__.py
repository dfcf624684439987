"""Minimum 1-trees: found among candidate edges, and proven by pricing the full graph."""
