"""The root's decision diagrams in a node, where branching has only removed some of their arcs."""

from dataclasses import replace
from functools import partial

import numpy as np

from lagdual.blocks.compiler import Compiler
from lagdual.blocks.diagram import Diagram
from lagdual.blocks.programs import ProgramBlock
from lagdual.core.arrays import Floats, Ints, locate
from lagdual.lagrangian.blocks import Blocks
from lagdual.model.linear import LinearModel


class RootDiagrams:
    """Each diagram of the root's blocks, in the columns of the full model."""

    def __init__(self, blocks: Blocks) -> None:
        self.diagrams, self.block_of_column = dict(blocks.diagrams), blocks.partition.of_column
        has_programs = any(isinstance(each, ProgramBlock) for each in blocks.oracles)
        self._compiler = (
            blocks.compiler if has_programs else replace(blocks.compiler, programs=None)
        )
        identical = blocks.identical
        for copy in identical.blocks.tolist():
            if (diagram := blocks.diagrams.get(int(identical.original[copy]))) is not None:
                own = blocks.partition.columns(copy)
                own = own[np.argsort(identical.source[own])]
                places = np.searchsorted(identical.source[own], diagram.columns)
                self.diagrams[copy] = diagram._replace(columns=own[places])

    def compiler_for(self, free: Ints, fixed: Floats) -> Compiler:
        """For a node with these `free` columns, and the `fixed` values of the others."""
        return replace(self._compiler, inherited=partial(self._in_node, free, fixed))

    def _in_node(
        self, free: Ints, fixed: Floats, model: LinearModel, columns: Ints
    ) -> Diagram | None:
        """A `DiagramSource`, once it has the first two arguments.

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
