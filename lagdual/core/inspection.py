"""What a researcher can see of a run: its calls, its aggregate and its bundle."""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from lagdual.core.arrays import Floats, Ints
from lagdual.core.cuts import FEASIBILITY, Cuts

Kind = Literal["start", "serious", "null", "trial", "refine", "outside", "restore"]


class _Call(NamedTuple):
    number: int
    seconds: float
    value: float
    """The oracle's answer."""
    kind: Kind
    centre_value: float
    """After the call."""
    t: float
    predicted: float
    """The decrease that the cutting-plane model predicted at the point."""


class Call(_Call):
    """One oracle call. It unpacks to its first seven fields."""

    proposed_t: float | None = None
    """What the step rule proposed for this call, if a safeguard has made `t` something else."""
    safeguard: str | None = None
    """Which safeguard that was."""

    def _changed(self, **fields: Any) -> Call:
        call = self._replace(**fields)
        if self.safeguard is not None:
            vars(call).update(vars(self))
        return call


def signed_calls(calls: list[Call], sign: float) -> tuple[Call, ...]:
    """The calls, with their values in the user's sense."""
    if sign > 0:
        return tuple(calls)
    return tuple(c._changed(value=-c.value, centre_value=-c.centre_value) for c in calls)


class Iterate(NamedTuple):
    """A method's state after a master problem, with f minimized.

    For every feasible z, f(z) >= `value` - `error` + `slope` @ (z - `centre`).
    """

    calls: int
    centre: Floats
    value: float
    slope: Floats
    error: float
    predicted: float
    t: float
    measure: float
    """The method's estimate of how far `value` is from the minimum."""


@dataclass(frozen=True, eq=False)
class BundleCut:
    """The affine function `offset + slope @ x`, which bounds one term of a sum."""

    offset: float
    slope: Floats = field(repr=False)
    primal: Any = field(default=None, repr=False)
    term: int = 0
    feasibility: bool = False
    """Whether it is instead at most zero wherever the function is finite."""
    weight: float = 0.0
    """Its multiplier in the latest master problem."""
    idle: int = 0
    """The number of master problems since it was made, or last had weight."""


class Snapshot(NamedTuple):
    """A copy of the bundle, in the oracle's coordinates."""

    cuts: Cuts
    weight: Floats
    idle: Ints

    @classmethod
    def unweighted(cls, cuts: Cuts) -> Snapshot:
        return cls(cuts, np.zeros(len(cuts)), np.zeros(len(cuts), np.int64))

    def listed(self, dimension: int, sign: float = 1.0) -> list[BundleCut]:
        """The cuts with dense slopes. `sign` turns optimality cuts into the user's sense."""
        cuts, listed = self.cuts, []
        for row, term in enumerate(cuts.term.tolist()):
            entries = slice(cuts.start[row], cuts.start[row + 1])
            feasibility = term == FEASIBILITY
            factor, slope = 1.0 if feasibility else sign, np.zeros(dimension)
            slope[cuts.index[entries]] = factor * cuts.slope[entries]
            use = float(self.weight[row]), int(self.idle[row])
            offset = factor * float(cuts.offset[row])
            primal = cuts.primal[row]
            listed.append(BundleCut(offset, slope, primal, max(term, 0), feasibility, *use))
        return listed
