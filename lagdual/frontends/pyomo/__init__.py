"""Pyomo models in, and values back out."""
