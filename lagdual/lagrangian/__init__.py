"""Lagrangian relaxation of a linear model: the dual, primal recovery and branch-and-price."""
