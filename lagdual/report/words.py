"""What a result says, in a few plain sentences."""

import math

from lagdual.core.result import NO_GAP
from lagdual.core.status import Status
from lagdual.report.summary import Summary, bound_text, number

_CONDITIONS = {
    Status.OPTIMAL: "The run found an optimal {solution}.",
    Status.CONVERGED: "The run converged.",
    Status.INFEASIBLE: "The problem has no solution. {message}",
    Status.UNBOUNDED: "The problem has no finite bound. {message}",
    Status.TIME_LIMIT: "The run stopped at its time limit.",
    Status.CALL_LIMIT: "The run stopped at its limit on oracle calls.",
    Status.NODE_LIMIT: "The run stopped at its limit on nodes.",
    Status.INTERRUPTED: "The run was interrupted.",
}


def in_words(summary: Summary) -> str:
    result, solution = summary.result, summary.solution or "solution"
    termination = _CONDITIONS.get(result.status, "{message}")
    has_gap = result.gap is not None and result.gap > NO_GAP
    if result.status is Status.OPTIMAL and has_gap:
        termination = "The run found a {solution} that is optimal within the tolerance."
    sentences = [termination.format(solution=solution, message=result.message)]
    if result.status in (Status.INFEASIBLE, Status.UNBOUNDED):
        return sentences[0]
    side, kind = ("least", "minimum") if result.sense == "min" else ("most", "maximum")
    if math.isfinite(result.bound):
        bound = bound_text(result.bound, result.sense)
        sentences.append(f"It has proven that {summary.subject} {kind} is at {side} {bound}.")
        if result.integer_bound is not None and str(result.integer_bound) != bound:
            sentences.append(f"An integer value is then at {side} {result.integer_bound}.")
    elif solution != "value":
        sentences.append("It has proven no bound.")
    if result.objective is not None:
        reaches = "is" if solution == "value" else "reaches"
        sentences.append(f"The best {solution} found {reaches} {number(result.objective)}.")
        sentences += [f"That is {summary.meaning}."] * bool(summary.meaning)
        if result.gap and has_gap:
            sentences.append(f"None is better by more than {_percent_above(result.gap)}.")
    elif summary.solution is not None:
        sentences.append(f"It has found no {solution}.")
    return " ".join([*sentences, summary.caveat]).rstrip()


def _percent_above(fraction: float) -> str:
    """A percentage in two digits, rounded up so that it stays true."""
    step = 10.0 ** (math.floor(math.log10(100 * fraction)) - 1)
    return f"{math.ceil(100 * fraction / step) * step:.6g}%"
