"""Branch-and-bound over any node solver."""
