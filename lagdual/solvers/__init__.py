"""Solvers for linear, mixed-integer, quadratic and conic programs. Only they import HiGHS."""
