"""Convex nonlinear subproblems, whose cuts rest on weak duality and on no solver's word."""

from lagdual.benders.convex.first_stage import FirstStageFunctions
from lagdual.benders.convex.parts import ConvexModel
from lagdual.benders.convex.subproblem import ConvexSubproblem, convex_subproblem

__all__ = ["ConvexModel", "ConvexSubproblem", "FirstStageFunctions", "convex_subproblem"]
