"""What goes into a relaxation's run, and what comes out."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from lagdual.blocks.compiler import Compiler
from lagdual.core.arrays import Floats, Ints
from lagdual.core.errors import OracleError
from lagdual.core.run import Limits
from lagdual.core.status import Termination
from lagdual.frontends.source import Rows, SplitModel
from lagdual.lagrangian.blocks import Blocks
from lagdual.lagrangian.dual import DualFunction
from lagdual.lagrangian.recovery import Recovery
from lagdual.lagrangian.start import LpStart
from lagdual.tree.incumbent import Incumbent

Watch = Callable[[DualFunction, Callable[[], Recovery], float], None]
"""Called after each master problem with the dual, a function that recovers x̄, and the bound."""


class Separator(NamedTuple):
    """The user's function, wrapped to take and give arrays."""

    find: Callable[[Floats], Rows]
    row_name: Callable[[int], str]
    """The name of the k-th row added, counted from zero."""


class Goal(NamedTuple):
    """When the dual of a node in the tree may stop."""

    cutoff: float
    """A bound this high ends the run."""
    most_calls: float
    is_rough: bool = True
    """Whether the run also ends once the bound seems unable to get there."""


class Proof(NamedTuple):
    """A bound on the minimized model, and the multipliers of the relaxed rows that prove it."""

    bound: float
    multipliers: Floats


@dataclass(frozen=True)
class RelaxedModel(SplitModel):
    """A split model, with all else that its Lagrangian dual is solved with."""

    separator: Separator | None = None
    copied: Ints | None = None
    """The original of each column that is a copy. The last rows set the two equal."""
    notes: tuple[str, ...] = ()
    """How the model was read, and why these rows are relaxed if the user has not named them."""
    is_chosen: bool = False
    """Whether lagdual has chosen the rows to relax."""
    lp: LpStart | None = None
    """The LP relaxation, if it has been solved already."""
    trial: Proof | None = None
    """What the trial of this relaxation has proven."""
    goal: Goal | None = None
    sizes: Floats | None = None
    """By row: its multiplier's natural size beside the others', apart from the row's scale."""
    watch: Watch | None = None
    compiler: Compiler | None = None
    """One that has seen these blocks before."""
    ordered: Callable[[Floats], Floats] = np.copy
    """Sorts a solution's identical blocks, as rows demand that the model here has lost."""
    is_read: bool = True
    """False if the time ran out first, and the model is an empty one in its place."""
    named: Callable[[Floats], Any] = np.copy
    """Turns multipliers by relaxed row, in the user's sense, into what a callback sees."""

    @property
    def is_explicit(self) -> bool:
        """Whether the rows describe every block, so that none is known only by a function."""
        own = self.model.matrix[np.flatnonzero(~self.relaxed)].indices
        stated = (np.isin(function.columns, own).any() for function in self.functions)
        return self.describes_blocks and all(stated)


@dataclass(frozen=True)
class WarmStart:
    """Multipliers for the relaxed rows, in the user's sense, and solutions that may still hold."""

    multipliers: Floats
    points: Callable[[], Iterable[Floats]] = tuple
    trusted: bool = False
    """Whether the user vouches for them in the blocks that only their functions know."""


@dataclass
class Outcome:
    """All that a run found, for the minimized model."""

    termination: Termination
    multipliers: Floats
    incumbent: Incumbent
    bound: float = -math.inf
    estimate: float | None = None
    lp_bound: float | None = None
    lp_stopped: bool = False
    lp_work: float = 0.0
    blocks: Blocks | None = None
    recovery: Recovery | None = None
    error: OracleError | None = None
    dual: DualFunction | None = None
    stored: Callable[[], Recovery | None] = lambda: None
    """Gives the block solutions behind all cuts of the final bundle."""
    work_per_call: float = 0.0
    """The counted work of an oracle call and its master problem."""
    nodes: int = 0
    """The number of branch-and-bound nodes."""
    tree: Floats | None = None
    """For each of the first nodes: its parent's number and its bound."""
    remarks: list[str] = field(default_factory=list)
    added: list[Any] = field(default_factory=list)
    """The user's own form of each row that the separator has added."""
    extended: RelaxedModel | None = None
    """The problem with those rows."""

    @classmethod
    def before_start(cls, termination: Termination, problem: RelaxedModel, limits: Limits) -> Self:
        model, multipliers = problem.model, np.zeros(np.count_nonzero(problem.relaxed))
        incumbent = Incumbent(limits, model.cost_floor, model.has_integral_objective)
        bound, multipliers = problem.trial or (-math.inf, multipliers)
        return cls(termination, multipliers, incumbent, bound)

    @property
    def is_weak(self) -> bool:
        """Whether the bound is known to be no better than the LP's."""
        if self.blocks is not None and self.blocks.all_integral:
            return True
        return self.lp_bound is not None and self.bound <= self.lp_bound + 1e-6 * abs(self.lp_bound)

    def bundle(self) -> Iterable[Floats]:
        """Points that hold, between them, the stored solutions."""
        stored = self.stored()
        return () if stored is None else stored.layers()
