"""A solver's failure on a subproblem, with a file that reproduces it."""

import os
import tempfile
from pathlib import Path

from lagdual.core.errors import InputError, OracleError
from lagdual.model.linear import LinearModel


def solver_failure(message: str, model: LinearModel) -> OracleError:
    """The error to raise, after saving the subproblem as an MPS file if that is possible."""
    from lagdual.files.mps_writer import write_mps

    try:
        handle, path = tempfile.mkstemp(".mps", "lagdual-subproblem-")
        os.close(handle)
        write_mps(Path(path), model)
    except OSError, InputError:
        return OracleError(message)
    return OracleError(f"{message}. The subproblem is saved as {path}")
