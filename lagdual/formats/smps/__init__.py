"""The SMPS format: a stochastic program as a core file, a time file and a stoch file."""

from lagdual.formats.smps.files import smps_files
from lagdual.formats.smps.program import read_smps

__all__ = ["read_smps", "smps_files"]
