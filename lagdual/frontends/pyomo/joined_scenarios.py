"""The scenarios of a two-stage program as the blocks of one Pyomo model."""

import numpy as np
import pyomo.environ as pyo

from lagdual.core.arrays import Floats
from lagdual.frontends.pyomo.reading import read_model
from lagdual.frontends.pyomo.scenarios import PyomoScenarios
from lagdual.model.linear import LinearModel
from lagdual.model.scenarios import Scenarios


class JoinedScenarios:
    """Copies of the scenarios' models in one, each with its own first stage."""

    def __init__(self, source: PyomoScenarios, scenarios: Scenarios, first: LinearModel) -> None:
        self.model = model = pyo.ConcreteModel()
        shared = range(len(first.cost))
        model.common = pyo.Var(shared, bounds=lambda _, j: (first.lower[j], first.upper[j]))
        model.nonanticipativity = pyo.ConstraintList()
        self.objectives, self.variables = [], []
        for k in range(len(scenarios)):
            arrays, order = source.by_name[scenarios.name(k)]
            copy = read_model(block := arrays.objective.model().clone())
            model.add_component(f"scenario {k}: {scenarios.name(k)}", block)
            copy.objective.deactivate()
            self.objectives.append(copy.objective)
            self.variables.append([copy.variables[j] if j >= 0 else None for j in order.tolist()])
            for j in shared:
                model.nonanticipativity.add(self.variables[k][j] == model.common[j])
        weighted = zip(scenarios.probability.tolist(), self.objectives, strict=True)
        total = sum(weight * objective.expr for weight, objective in weighted)
        model.expected = pyo.Objective(expr=total, sense=self.objectives[0].sense)
        every = model.component_data_objects(pyo.Var)
        place = {id(variable): column for column, variable in enumerate(every)}
        self.column = np.array([[place.get(id(v), -1) for v in own] for own in self.variables])
        """By scenario and column of the program: the joined model's column, or -1."""

    def costs(self, table: Floats) -> Floats:
        """Each scenario's objective, in the user's sense."""
        for variables, values in zip(self.variables, table.tolist(), strict=True):
            for variable, value in zip(variables, values, strict=True):
                if variable is not None:
                    variable.set_value(value, skip_validation=True)
        return np.array([pyo.value(objective) for objective in self.objectives])
