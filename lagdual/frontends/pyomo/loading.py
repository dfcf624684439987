"""Importing Pyomo for a command: quickly, and with its error log off."""

import logging

from lagdual.core.imports import load_scipy_alone


def prepare_pyomo() -> None:
    """Import Pyomo. Call it before SciPy is imported, or Pyomo loads much more of SciPy."""
    import pyomo.common.log  # noqa: F401 (it installs the handlers)

    load_scipy_alone()
    # Pyomo logs each error that it then raises, and we report that once.
    logging.getLogger("pyomo").addHandler(logging.NullHandler())
    for handler in logging.getLogger("pyomo").handlers:
        handler.addFilter(lambda record: record.levelno < logging.ERROR)
