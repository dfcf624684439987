"""Timed comparisons. Run them with `make bench`; pytest does not collect them."""
