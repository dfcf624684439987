"""What a run keeps of its blocks' set-up, for other relaxations and for the nodes of its tree."""

from dataclasses import dataclass, field

from lagdual.blocks.diagram import DiagramCompiler, DiagramSource
from lagdual.blocks.programs import ProgramCompiler


@dataclass(frozen=True)
class Compiler:
    diagrams: DiagramCompiler = field(default_factory=DiagramCompiler)
    programs: ProgramCompiler | None = field(default_factory=ProgramCompiler)
    """None in a node whose root has no dynamic program."""
    inherited: DiagramSource | None = None
    """In a node: the root's decision diagrams. A node compiles none of its own."""
