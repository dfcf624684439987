"""Lagrangian relaxation of a linear model: blocks, dual function and primal recovery."""
