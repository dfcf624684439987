"""Convex nonlinear subproblems, whose cuts rest on weak duality and on no solver's word."""

from lagdual.oracles.convex.first_stage import FirstStageFunctions
from lagdual.oracles.convex.parts import ConvexModel
from lagdual.oracles.convex.subproblem import ConvexSubproblem, convex_subproblem

__all__ = ["ConvexModel", "ConvexSubproblem", "FirstStageFunctions", "convex_subproblem"]
