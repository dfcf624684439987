"""Pyomo models and files in, plain data out."""
