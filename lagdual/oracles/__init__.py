"""Subproblem solvers for the blocks of a relaxed model."""
