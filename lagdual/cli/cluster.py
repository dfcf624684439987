"""The flags for long runs, as options of `solve`."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from lagdual.core.errors import InputError

_CONNECTION_SECONDS = 10


@contextmanager
def with_executor(options: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """The options, with a Dask client in place of `scheduler`."""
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
