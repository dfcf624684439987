"""Minimizing a nonsmooth function that the user gives with its subgradients."""
