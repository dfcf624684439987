"""Choosing among the proposed relaxations, by their blocks and by a short trial."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lagdual.blocks.compiler import Compiler
from lagdual.core.arrays import Flags, Floats, Ints
from lagdual.core.budget import Budget
from lagdual.core.run import Limits, Run
from lagdual.core.status import Status, Terminated
from lagdual.engine.methods.proximal import ProximalBundle
from lagdual.lagrangian.base_result import huge_block_warning
from lagdual.lagrangian.blocks import LONE, Blocks
from lagdual.lagrangian.solve import solve_relaxation
from lagdual.lagrangian.start import LpStart, solve_lp
from lagdual.lagrangian.structure.proposals import Proposal, measured, propose
from lagdual.lagrangian.task import Proof, RelaxedModel
from lagdual.model.linear import LinearModel
from lagdual.model.squares import Squares

# Candidates that `inspect` lists at least; and the most that are built, cheap and tried, or costly
# and tried.
_FEWEST_LISTED, _MOST_EXAMINED, _MOST_TRIED, _MOST_COSTLY = 3, 12, 5, 2
# After this much work, the first candidate that may beat the LP with easy blocks ends the search.
_EXAMINING_WORK = 0.4
# A trial makes this many calls. It may do this much work, or as much as the run has so far.
_TRIAL_CALLS, _TRIAL_WORK = 60, 2.0
# All trials together get at most this fraction of the work that fits in a time limit.
_TRIAL_FRACTION = 0.15
# A candidate whose blocks need HiGHS is tried only if it splits the model about as well as any.
_COSTLY_MERIT = 0.8
# It beats a cheap one that splits the model about as well only by a bound this much better.
_COSTLY_GAIN = 0.02
# Its trial then gets only this fraction of the usual work.
_RIVAL_FRACTION = 0.25


@dataclass(eq=False)
class Candidate:
    """A proposed relaxation with its blocks, and the result of its trial."""

    proposal: Proposal
    blocks: Blocks
    bound: float | None = None
    """The bound after the trial, for the minimized model."""
    seconds: float | None = None
    multipliers: Floats | None = None
    """Those that prove the bound."""

    @property
    def proof(self) -> Proof | None:
        """What the run should go on from. With cheap blocks it may as well start again."""
        if self.bound is None or self.multipliers is None or not self.blocks.costly:
            return None
        return Proof(self.bound, self.multipliers) if math.isfinite(self.bound) else None

    def is_within(self, other: Candidate) -> bool:
        """Whether it relaxes a subset of the other's rows, so that its bound is no weaker."""
        return not (self.proposal.relaxed & ~other.proposal.relaxed).any()


class Choice(NamedTuple):
    candidates: list[Candidate]
    """The chosen one first. There is none if the model is plainly infeasible."""
    relaxed: Flags
    reason: str
    lp: LpStart | None = None
    given: Ints | None = None
    """The block of each row, if a decomposition has said so."""
    compiler: Compiler | None = None
    """It knows the candidates' blocks."""


def choose(model: LinearModel, run: Run, tries_all: bool = False) -> Choice:
    """Choose the rows to relax. `tries_all` makes trials even if they cannot change the choice."""
    everything, compiler = np.ones(len(model.row_lower), bool), Compiler()
    with run.set_up():
        proposals = propose(model, tries_all) or [measured(model, "all rows", everything)]
        candidates, infeasible = _examined(model, proposals, compiler)
        if proposals[0].is_authors and candidates and not _is_enough(candidates[0], 0.0):
            proposals = propose(model, seeks_all=True)
            candidates, infeasible = _examined(model, proposals, compiler)
        listed = _listed(model, proposals, candidates, compiler) if tries_all else candidates
    if infeasible is not None:
        return infeasible
    finalists, lp = _finalists(candidates), None
    if len(finalists) > 1 or tries_all:
        lp = solve_lp(model, any(each.blocks.costly for each in finalists), run)
        most = _TRIAL_FRACTION * run.work_left / len(finalists)
        work = min(max(_TRIAL_WORK, run.budget.spent), most)
        for each in finalists[:]:
            rivals = _cheap_rivals(each, finalists)
            if lp.bound is not None and any(_gains(o, lp.bound, model) for o in rivals):
                finalists.remove(each)
                continue
            problem = RelaxedModel(model, each.proposal.relaxed, lp=lp, compiler=compiler)
            _try(problem, each, work * (_RIVAL_FRACTION if rivals else 1.0), run)
        for each in listed[: _MOST_TRIED * tries_all]:
            _try(
                RelaxedModel(model, each.proposal.relaxed, lp=lp, compiler=compiler),
                each,
                work,
                run,
            )
    chosen = _winner(model, finalists, lp)
    ranked = [chosen, *(each for each in listed if each is not chosen)]
    reason = _reason(chosen, len(proposals), len(finalists))
    return Choice(ranked, chosen.proposal.relaxed, reason, lp, compiler=compiler)


def chosen_problem(model: LinearModel, squares: Squares | None, run: Run) -> RelaxedModel:
    """The relaxation that `choose` finds, with what it has learnt. It ignores quadratic costs."""
    choice = choose(model, run)
    problem = RelaxedModel.of(model, choice.relaxed, squares)
    problem = replace(problem, notes=(choice.reason,) if choice.candidates else ())
    if squares is not None:
        return problem
    trial = choice.candidates[0].proof if choice.candidates else None
    return replace(problem, lp=choice.lp, compiler=choice.compiler, trial=trial)


def given_choice(problem: RelaxedModel, name: str, block_of_row: Ints | None, run: Run) -> Choice:
    """The trial of a relaxation that the user has chosen."""
    model, relaxed = problem.model, problem.relaxed
    try:
        blocks = Blocks(model, relaxed, problem.functions)
    except Terminated as conclusion:
        return Choice([], relaxed, conclusion.termination.message)
    candidate = Candidate(measured(model, name, relaxed), blocks)
    lp = solve_lp(model, blocks.costly, run) if problem.describes_blocks else LpStart()
    _try(replace(problem, lp=lp), candidate, _TRIAL_WORK, run)
    reason = "This relaxation was given, so no other was sought."
    reason = " ".join([reason, *huge_block_warning(blocks)])
    return Choice([candidate], relaxed, reason, lp, block_of_row)


def _examined(
    model: LinearModel, proposals: list[Proposal], compiler: Compiler
) -> tuple[list[Candidate], Choice | None]:
    """Build the candidates. One with an infeasible block is chosen, so that the run names it."""
    candidates, work = list[Candidate](), Budget()
    for proposal in proposals:
        # One that relaxes more than a candidate with small blocks has nothing to offer.
        stronger = (
            each for each in candidates if not (each.proposal.relaxed & ~proposal.relaxed).any()
        )
        if any(_has_easy_blocks(each) for each in stronger):
            continue
        try:
            candidates.append(
                Candidate(proposal, Blocks(model, proposal.relaxed, compiler=compiler))
            )
        except Terminated as conclusion:
            if conclusion.termination.status is not Status.INFEASIBLE:
                raise
            return [], Choice([], proposal.relaxed, conclusion.termination.message)
        if len(candidates) == _MOST_EXAMINED or any(_is_enough(e, work.spent) for e in candidates):
            break
    return candidates, None


def _is_enough(candidate: Candidate, work: float) -> bool:
    """Whether to look no further, once this much work has gone into building candidates."""
    if candidate.blocks.all_integral or not _has_easy_blocks(candidate):
        return False
    return candidate.proposal.is_authors or work > _EXAMINING_WORK


def _listed(
    model: LinearModel, proposals: list[Proposal], candidates: list[Candidate], compiler: Compiler
) -> list[Candidate]:
    """The candidates, and a few more for `inspect` to compare them with."""
    listed = candidates[:]
    for proposal in proposals if candidates else ():
        if len(listed) < _FEWEST_LISTED and all(each.proposal is not proposal for each in listed):
            listed += _examined(model, [proposal], compiler)[0]
    return listed


def _cheap_rivals(candidate: Candidate, finalists: list[Candidate]) -> list[Candidate]:
    """For one with costly blocks: those with cheap blocks that split the model as well."""
    cheap = [each for each in finalists if candidate.blocks.costly and not each.blocks.costly]
    return [each for each in cheap if each.proposal.merit >= candidate.proposal.merit]


def _gains(candidate: Candidate, bound: float, model: LinearModel) -> bool:
    """Whether its trial has left this bound far behind."""
    gain = _COSTLY_GAIN * abs(bound - model.constant)
    return candidate.bound is not None and candidate.bound > bound + gain


def _has_easy_blocks(candidate: Candidate) -> bool:
    """Whether its blocks are cheap or small."""
    return not candidate.blocks.costly or candidate.proposal.largest <= 0.1


def _finalists(candidates: list[Candidate]) -> list[Candidate]:
    """The candidates that deserve a trial, since their structure alone does not rule them out."""
    strong = [each for each in candidates if not each.blocks.all_integral]
    cheap = [each for each in candidates if not each.blocks.costly]
    if not strong:
        return [min(cheap or candidates, key=lambda each: each.proposal.relaxed.sum())]
    # Huge MIP blocks may prove a little more, but they slow the dual and cripple the heuristics.
    easy_merit = max((o.proposal.merit for o in strong if _has_easy_blocks(o)), default=0.0)
    strong = [o for o in strong if _has_easy_blocks(o) or o.proposal.merit > easy_merit]
    finalists = []
    for each in strong:
        others = (other for other in strong if other is not each and other.is_within(each))
        if not any(
            not o.blocks.costly or (each.blocks.costly and _has_easy_blocks(o)) for o in others
        ):
            finalists.append(each)
    least = _COSTLY_MERIT * max(each.proposal.merit for each in finalists)
    costly = [each for each in finalists if each.blocks.costly and each.proposal.merit >= least]
    cheap = [each for each in finalists if not each.blocks.costly]
    return cheap[:_MOST_TRIED] + costly[:_MOST_COSTLY]


def _try(problem: RelaxedModel, candidate: Candidate, work: float, run: Run) -> None:
    if candidate.seconds is not None or run.time_left <= 0:
        return
    began, trial = run.elapsed, run.child(tol=Limits.tol, atol=None, max_calls=_TRIAL_CALLS)
    with Budget(work):
        outcome = solve_relaxation(problem, ProximalBundle(), trial)
    if outcome.termination.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    candidate.bound, candidate.seconds = outcome.bound, run.elapsed - began
    candidate.multipliers = outcome.multipliers


def _winner(model: LinearModel, finalists: list[Candidate], lp: LpStart | None) -> Candidate:
    """Of the candidates with nearly the best bound, prefer cheap blocks, then a small border."""
    bounds = [-math.inf if each.bound is None else each.bound for each in finalists]
    top = max(bounds)
    if math.isfinite(top):
        gain = top - lp.bound if lp is not None and lp.bound is not None else 0.0
        top -= 0.05 * gain + 1e-7 * max(abs(top), model.cost_floor)
    near = [each for each, bound in zip(finalists, bounds, strict=True) if bound >= top]
    best = min(near, key=lambda each: (each.blocks.costly, each.proposal.border))
    if best.blocks.costly and best.bound is not None:
        # Cheap blocks give far better solutions, which is worth a little of the bound.
        least = best.bound - _COSTLY_GAIN * abs(best.bound - model.constant)
        cheap = [
            each
            for each, bound in zip(finalists, bounds, strict=True)
            if not each.blocks.costly
            and bound >= least
            and each.proposal.merit >= _COSTLY_MERIT * best.proposal.merit
        ]
        return _winner(model, cheap, lp) if cheap else best
    return best


def _reason(chosen: Candidate, candidates: int, finalists: int) -> str:
    name = chosen.proposal.name
    if (chosen.blocks.kind == LONE).all():
        return (
            "The model has no useful structure: no set of rows was found that leaves separate "
            "blocks. All rows were relaxed, and a MIP solver is likely to do better."
        )
    if chosen.proposal.is_authors and finalists == 1:
        return f"Relaxed {name}: that leaves the model's own blocks."
    if candidates == 1:
        return f"Relaxed {name}: no other set of rows was found that splits the model."
    if finalists > 1:
        return f"Relaxed {name}: of {candidates} sets that split the model, it did best in a trial."
    why = "promises the strongest bound from small blocks"
    if chosen.blocks.all_integral:
        why = "is the cheapest, and none can beat the LP bound"
    return f"Relaxed {name}: of {candidates} sets that split the model, it {why}."
