"""Least 1-trees: on candidate edges for speed, and checked against the whole graph for proof."""
