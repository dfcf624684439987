"""`scipy_method`: lagdual's methods behind `scipy.optimize.minimize`."""

from collections.abc import Callable
from typing import Any

from scipy.optimize import OptimizeResult

from lagdual.core.arrays import Floats
from lagdual.core.checks import signature_of
from lagdual.core.errors import InputError
from lagdual.core.run import Observer, Progress
from lagdual.core.status import Status
from lagdual.engine.methods.choice import choose_method
from lagdual.engine.protocol import Method
from lagdual.functions.run import FunctionRun
from lagdual.solving import solving

# The status codes of `linprog`, and SciPy's 99 for a run that its callback has stopped.
_CODES = {
    Status.CONVERGED: 0,
    Status.CALL_LIMIT: 1,
    Status.TIME_LIMIT: 1,
    Status.INFEASIBLE: 2,
    Status.UNBOUNDED: 3,
    Status.INTERRUPTED: 99,
}
_OTHER_CODE = 4


def scipy_method(
    method: str | Method | None = None, *from_scipy: Any, **defaults: Any
) -> Callable[..., Any]:
    """A `method` for `scipy.optimize.minimize`, whose `jac` must give a subgradient.

    Args:
        method: A method's name, or a configured one.
        **defaults: Options of `lagdual.minimize`. SciPy's `options` may hold them too, and also
            `maxiter` or `maxfev` for `max_calls`, and `disp` for `progress`.
    """
    if from_scipy:
        raise InputError("scipy_method needs calling: write `method=ld.scipy_method()`")
    if method is not None:
        choose_method(method)

    def solve(
        fun: Callable[..., Any],
        x0: Floats,
        jac: Any = None,
        hess: Any = None,
        hessp: Any = None,
        callback: Callable[..., Any] | None = None,
        **given: Any,
    ) -> OptimizeResult:
        if not callable(jac):
            raise InputError(
                "a subgradient is needed, and differences cannot give one at a kink: "
                "pass jac=True and return (value, subgradient), or pass a function as jac"
            )
        options: dict[str, Any] = {"method": method} | defaults
        options |= {name: value for name, value in given.items() if value is not None}
        limits = [options.pop(name, None) for name in ("max_calls", "maxiter", "maxfev")]
        most = min((limit for limit in limits if limit is not None), default=None)
        progress = bool(options.pop("progress", False)) | bool(options.pop("disp", False))

        def both(x: Floats, *args: Any) -> tuple[Any, Any]:
            return fun(x.copy(), *args), jac(x, *args)

        run = FunctionRun([both], False, x0, 1.0, max_calls=most, **options)
        observer = None if callback is None else _observer(callback, run)
        with solving(run.run, "min", observer, progress):
            termination = run.driver.solve()
        result = run.result(termination)
        same_names = ("x", "fun", "success", "message", "nit", "nfev")
        return OptimizeResult(
            {name: getattr(result, name) for name in same_names},
            status=_CODES.get(result.status, _OTHER_CODE),
            jac=result.subgradient,
            njev=result.nfev,
            maxcv=result.violation,
            lagdual=result,
        )

    return solve


def _observer(callback: Callable[..., Any], run: FunctionRun) -> Observer:
    """Adapt a SciPy callback. SciPy tells its two forms apart by the parameter's name."""
    try:
        wants_result = set(signature_of(callback).parameters) == {"intermediate_result"}
    except TypeError, ValueError:
        wants_result = False

    def observe(_: Progress) -> bool:
        if (iterate := run.driver.iterate) is None:
            return False
        try:
            if wants_result:
                callback(intermediate_result=OptimizeResult(x=iterate.centre, fun=iterate.value))
            else:
                callback(iterate.centre)
        except StopIteration:
            return True
        return False

    return observe
