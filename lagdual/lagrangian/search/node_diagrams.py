"""The root's decision diagrams in a node, where branching has only removed some of their arcs."""

import numpy as np

from lagdual.blocks.diagram import Diagram
from lagdual.core.arrays import Floats, Ints, locate
from lagdual.lagrangian.blocks import Blocks
from lagdual.model.linear import LinearModel


class RootDiagrams:
    """Each diagram of the root's blocks, in the columns of the full model."""

    def __init__(self, blocks: Blocks) -> None:
        self.diagrams, self.block_of_column = dict(blocks.diagrams), blocks.partition.of_column
        identical = blocks.identical
        for copy in identical.blocks.tolist():
            if (diagram := blocks.diagrams.get(int(identical.original[copy]))) is not None:
                own = blocks.partition.columns(copy)
                own = own[np.argsort(identical.source[own])]
                places = np.searchsorted(identical.source[own], diagram.columns)
                self.diagrams[copy] = diagram._replace(columns=own[places])

    def in_node(
        self, free: Ints, fixed: Floats, model: LinearModel, rows: Ints, columns: Ints
    ) -> Diagram | None:
        """A `DiagramSource`, once it has a node's `free` columns and the `fixed` values.

        The node's presolve may have split a block. Each piece then gets the paths of the whole
        block, on which the other pieces' variables cost nothing.
        """
        owners = self.block_of_column[free[columns]]
        if (owners != owners[0]).any() or (diagram := self.diagrams.get(int(owners[0]))) is None:
            return None
        place, is_free = locate(diagram.columns, free)
        lower, upper = (
            np.where(is_free, side[place], fixed[diagram.columns])
            for side in (model.lower, model.upper)
        )
        is_own = is_free & locate(place, columns)[1]
        return diagram.restricted(lower, upper, np.where(is_own, place, -1))
