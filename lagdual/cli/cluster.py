"""Connecting to the Dask cluster that `--scheduler` names."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from lagdual.core.errors import InputError

_CONNECTION_SECONDS = 10


@contextmanager
def with_executor(options: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Yield the options of `solve`, with the `scheduler` address replaced by a Dask client."""
    options = dict(options)
    if (address := options.pop("scheduler", None)) is None:
        yield options
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask: install lagdual with its extra `dask`") from None
    try:
        client = Client(address, timeout=_CONNECTION_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from error
    with client:
        yield options | {"executor": client}
