"""`SolverFactory("lagdual")`. This module is loaded along with Pyomo, so it imports little."""

import inspect
from typing import Any

from lagdual.frontends.pyomo.plugin import SolverPlugin

_OF_RELAX = "constraints", "dec", "oracles", "solver"


class PyomoSolver(SolverPlugin):
    """Its options are those of `relax` and of `solve`, and `branch` is on by default."""

    def _solve(self, model: Any, options: dict[str, Any]) -> Any:
        from lagdual.core.options import unknown_option
        from lagdual.lagrangian.relax import Relaxation, relax

        known = {*_OF_RELAX, *inspect.signature(Relaxation.solve).parameters} - {"self"}
        for name in options.keys() - known:
            raise unknown_option(name, known)
        relaxation = relax(model, **{key: options.pop(key) for key in _OF_RELAX if key in options})
        options.setdefault("branch", True)
        return relaxation.solve(**options)


PyomoSolver.register()
