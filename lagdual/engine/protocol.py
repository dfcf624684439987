"""What the driver needs from a method."""

from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, runtime_checkable

from lagdual.core.arrays import Floats
from lagdual.core.cuts import Cuts
from lagdual.core.domain import Domain
from lagdual.core.inspection import Iterate, Kind, Snapshot
from lagdual.core.oracle import Evaluation, Oracle
from lagdual.core.status import Termination
from lagdual.core.stopping import Aggregate, ConvergenceCheck
from lagdual.engine.metric import Metric
from lagdual.engine.step_rules import StepRule


@dataclass(frozen=True)
class Start:
    """Where a run begins, and what the application knows about the problem's scale."""

    point: Floats
    domain: Domain
    metric: Metric | None = None
    distance: float | None = None
    """A guess at how far the solution is, in the metric."""
    cuts: Cuts = field(default_factory=Cuts.none)
    """Valid cuts that are known already."""
    accuracy: float = 0.0
    """The accuracy to ask of the first call."""
    step_rule: StepRule | None = None
    """A rule for t that suits the metric better than the method's own."""
    step: float | None = None
    """The t that an earlier part of the run has arrived at."""
    sign: float = -1.0
    """f is this multiple of the user's value. By default that is a lower bound, to be raised."""
    convex: bool = True
    shows_scale: bool = True
    """Whether the size of the point says anything about the distance to the solution."""
    tol: float = 1e-6
    """The relative violation up to which a nonlinear constraint counts as satisfied."""
    nearly_separable: bool = False
    """Whether most terms have variables of their own, as scenarios do."""
    has_cheap_oracle: bool = False
    """Whether more calls are a fair price for a cheaper master."""


class Query(NamedTuple):
    """The next oracle call."""

    point: Floats
    accuracy: float
    target: float


class MethodState(Protocol):
    """One run of a method. The driver calls `aggregate`, `query` and `tell` in turn."""

    t: float
    predicted: float
    value: float
    """The oracle's value at the centre."""
    most_calls: float
    """The limit on calls if the user sets none."""
    stopping: Callable[[Iterate], Any] | None
    """The user's own stopping rule."""

    def aggregate(self, deadline: float) -> Aggregate | Termination | None:
        """Solve the master problem by a `perf_counter` deadline. None until there is a centre."""

    def query(self, check: ConvergenceCheck | None) -> Query | Termination | None:
        """Choose the next call, given the convergence check. None asks for `aggregate` again."""

    def tell(self, evaluation: Evaluation) -> Kind:
        """Take in the answer to the query, and return the kind of step that it made."""

    def snapshot(self) -> Snapshot: ...


@runtime_checkable
class Method(Protocol):
    """A method with its settings."""

    def start(self, oracle: Oracle, start: Start) -> MethodState: ...


AnyMethod = str | Method | Callable[..., Generator[Any, Any]]
"""A method as users give it: a name, its settings, or a generator function of their own."""
