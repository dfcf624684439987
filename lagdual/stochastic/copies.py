"""Dual decomposition's model: each group of scenarios with its own copy of the shared decisions.

C. C. Carøe and R. Schultz, "Dual decomposition in stochastic integer programming". Each copy is
set equal to a common variable by a nonanticipativity constraint, which is relaxed. So a cut
involves only its own group's multipliers.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Floats, sums_by
from lagdual.core.errors import InputError
from lagdual.lagrangian.task import RelaxedModel
from lagdual.model.extensive import extensive_form
from lagdual.model.scenarios import Scenarios

_MOST_COPIES = 200_000


class Copies:
    """The split-variable model. Its columns are the groups', and then the common variables."""

    def __init__(self, scenarios: Scenarios, group_size: int) -> None:
        count, node, stage = len(scenarios), scenarios.node, scenarios.stage
        early = np.flatnonzero(stage < scenarios.stages - 1)
        if count // group_size * len(early) > _MOST_COPIES:
            raise InputError(
                f"dual decomposition would need {count // group_size * len(early):,} multipliers, "
                f"and the limit is {_MOST_COPIES:,}: sample the scenarios, or group them"
            )
        # Neighbours in the tree share the most, so they are grouped.
        group = np.argsort(np.lexsort(node.T[::-1])) // group_size
        own = np.unique(group[:, None] * (node.max() + 1) + node, return_inverse=True)[1]
        apart = replace(scenarios, node=own.reshape(node.shape), node_name="copy {}".format)
        apart.require_extensive_memory()
        model, self.column = extensive_form(apart)
        """The model's column for each scenario and each column of the core."""
        self.groups, self.width = int(group.max()) + 1, len(model.cost)

        decision = node[:, stage[early]] * len(stage) + early
        copies, first = np.unique(self.column[:, early], return_index=True)
        _, common, sharers = np.unique(decision.ravel()[first], False, True, True)
        is_shared = sharers[common] > 1
        self.copy = copies[is_shared]
        self.common = np.unique(common[is_shared], return_inverse=True)[1]
        """For each nonanticipativity constraint: its copy, and its common variable from 0."""
        through = np.repeat(scenarios.probability, len(early))
        self.weight = sums_by(self.column[:, early].ravel(), through, self.width)[self.copy]
        self.weight = np.maximum(self.weight, 1e-3 * self.weight.mean() if is_shared.any() else 0.0)
        self.weight[self.weight == 0] = 1.0
        self.commons = commons = int(self.common.max(initial=-1)) + 1

        lower, upper = np.full(commons, -np.inf), np.full(commons, np.inf)
        np.maximum.at(lower, self.common, model.lower[self.copy])
        np.minimum.at(upper, self.common, model.upper[self.copy])
        links, height = len(self.copy), len(model.row_lower)
        places = np.tile(np.arange(links), 2), np.r_[self.copy, self.width + self.common]
        rows = sp.csr_array((np.repeat([1.0, -1.0], links), places), (links, self.width + commons))
        wide, zeros = model.padded(height, self.width + commons), np.zeros(links)
        original = np.r_[: self.width, self.copy[np.unique(self.common, return_index=True)[1]]]
        self.model = replace(
            wide,
            matrix=sp.csr_array(sp.vstack([wide.matrix, rows])),
            row_lower=np.r_[model.row_lower, zeros],
            row_upper=np.r_[model.row_upper, zeros],
            lower=np.r_[model.lower, lower],
            upper=np.r_[model.upper, upper],
            integer=np.r_[
                model.integer, sums_by(self.common, model.integer[self.copy], commons) > 0
            ],
            row_name=lambda i: model.row_name(i) if i < height else "nonanticipativity",
            column_name=lambda j: model.column_name(int(original[j])),
        )

    def relaxed(self, spread: Floats) -> RelaxedModel:
        """The relaxed model. `spread` is how far each common variable is likely to move.

        A step of the multipliers costs Σ |spread·λ|² / probability, as in progressive hedging.
        """
        height = len(self.model.row_lower)
        sizes, relaxed = np.ones(height), np.arange(height) >= height - len(self.copy)
        sizes[relaxed] = np.sqrt(self.weight) / spread[self.common]
        if len(self.copy):
            sizes[relaxed] /= np.median(sizes[relaxed])
        return RelaxedModel(self.model, relaxed, sizes=sizes)

    def mean(self, of_copies: Floats) -> Floats:
        """The probability-weighted mean of each common variable's copies."""
        total = sums_by(self.common, self.weight, self.commons)
        return sums_by(self.common, self.weight * of_copies, self.commons) / total

    def point(self, table: Floats) -> Floats:
        """The point of the model that a table of each scenario's columns stands for."""
        x = np.zeros(len(self.model.cost))
        x[self.column] = table
        x[self.width + self.common] = x[self.copy]
        return x
