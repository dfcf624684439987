"""The SMPS format: a stochastic program as a core file, a time file and a stoch file."""

from lagdual.files.smps.files import smps_files
from lagdual.files.smps.program import read_smps

__all__ = ["read_smps", "smps_files"]
