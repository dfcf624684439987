"""Which integers to fix, so that what remains is a small model with a good solution."""

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Flags, Floats, sums_by
from lagdual.relaxation.search.node import SETTLED, Node

_HURRIED = 0.05


def unsettled(node: Node) -> Flags:
    """The fractional columns. Identical blocks that still share a mixture are free altogether."""
    twins, block, free = node.blocks.twins, node.blocks.partition.of_column, node.fractional
    is_shared = np.isin(twins.original, twins.original[twins.blocks])
    return free | (is_shared[block] & np.isin(block, block[free]))


def varying(node: Node, incumbent: Floats | None) -> Flags:
    """The columns on which the aggregate, the incumbent and the stored solutions do not agree."""
    assert node.x is not None
    free = unsettled(node)
    for point in (*node.outcome.bundle(), *([] if incumbent is None else [incumbent])):
        free |= np.abs(point - node.x) > SETTLED
    return free


def heaviest_solutions(
    node: Node, share: float, rng: np.random.Generator | None
) -> tuple[Flags, Floats]:
    """A step of a dive: a share of the open blocks, those nearest to one solution, and values.

    R. Sadykov, F. Vanderbeck, A. Pessoa, I. Tahiri and E. Uchoa, "Primal heuristics for branch and
    price: the assets of diving methods".
    """
    recovery, blocks = node.outcome.recovery, node.blocks
    assert recovery is not None and node.x is not None
    block, x, twins = blocks.partition.of_column, node.x.copy(), blocks.twins
    open_blocks = np.unique(block[node.fractional])
    if len(twins.blocks):  # Some have just been given a solution of their own.
        is_shared = np.isin(twins.original, twins.original[twins.blocks])
        is_shared[open_blocks] = False
        if (given := is_shared[block] & np.isin(block, block[x > SETTLED])).any():
            return given, x
    mixtures = [recovery.block(each) for each in open_blocks.tolist()]
    weights = np.array([each.weights[0] for each in mixtures])
    weights *= 1 if rng is None else rng.uniform(0.6, 1, len(weights))
    chosen = np.argsort(-weights, kind="stable")[: 1 + int(share * len(weights))]
    for each in chosen.tolist():
        x[mixtures[each].columns] = mixtures[each].solutions[0]
    fixed = np.isin(block, open_blocks[chosen])
    if share >= _HURRIED:  # What has settled goes too, so that the next step is cheaper.
        fixed |= ~np.isin(block, open_blocks) | (~node.fractional & (x > SETTLED))
    return fixed, x


class RelatedBlocks:
    """Draws blocks that do badly in the incumbent, and could trade shares of the relaxed rows."""

    def __init__(self, node: Node, rng: np.random.Generator) -> None:
        dual = node.outcome.dual
        assert dual is not None and node.x is not None
        self.x, self.rng, self.partition = node.x, rng, node.blocks.partition
        rows = dual.coupling.model
        self.costs = dual.model.cost - dual.coupling.by_side(node.outcome.multipliers) @ rows.matrix
        self.rows = sp.diags_array(1 / dual.coupling.largest) @ rows.absolute_matrix
        self.wanted = self._use(node.x)

    def draw(self, incumbent: Floats, count: int) -> Flags:
        """Their columns."""
        block, blocks = self.partition.of_column, self.partition.count
        loss = sums_by(block, self.costs * (incumbent - self.x), blocks).clip(0) + 1e-300
        held, chosen, weights = self._use(incumbent), np.zeros(blocks), loss
        for _ in range(min(count, blocks)):
            chosen[self.rng.choice(blocks, p=weights / weights.sum())] = 1
            trade = (held @ chosen) @ self.wanted + (self.wanted @ chosen) @ held
            weights = (trade + 0.02) * (loss / loss.mean() + 1) * (1 - chosen)
        return chosen[block] > 0

    def _use(self, x: Floats) -> sp.csr_array:
        """By relaxed row and block."""
        used = np.flatnonzero(x)
        entries = np.abs(x[used]), (used, self.partition.of_column[used])
        return self.rows @ sp.csr_array(entries, (len(x), self.partition.count))
