"""The exceptions that lagdual raises."""

from typing import Any


class LagdualError(Exception):
    """Base class of lagdual's errors."""


class InputError(LagdualError, ValueError):
    """The model, file or option cannot be used. The message names the cause."""


class UnsupportedError(InputError):
    """The method does not handle this kind of problem."""


class UnknownOptionError(InputError, TypeError):
    """There is no such keyword. Python's own error for that is a `TypeError`."""


class TooLargeError(InputError):
    """The problem needs more memory than there is. The message gives a way out."""


class OracleError(LagdualError):
    """An oracle failed or gave an unusable answer. `result` is the best result so far."""

    result: Any = None


class ContradictionError(OracleError):
    """An oracle's answers contradict each other, so none of its proofs can be trusted."""
