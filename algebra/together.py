"""The root of a plan for several queries."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from evograph.algebra.logical import Node, Read
from evograph.algebra.schema import Properties, Relations
from evograph.algebra.tables import TableNode


@dataclass(frozen=True, eq=False)
class Together(TableNode):
    """It hands on the `wanted` relations of each input side by side, and has no rows of its own."""

    wanted: tuple[Relations, ...]

    reads_changes = reads_extent = False

    def _columns(self) -> Properties:
        return {}

    def _arguments(self) -> Sequence[str]:
        return [f"{len(self.inputs)} {'query' if len(self.inputs) == 1 else 'queries'}"]

    def reads(self) -> Iterable[Read]:
        return [read for at, relations in enumerate(self.wanted) for read in self._all_properties(at, relations)]

    def takes(self, wanted: Relations, implied: bool) -> tuple[Relations, ...]:
        return self.wanted


def queries_of(root: Node) -> Sequence[Node]:
    return root.inputs if isinstance(root, Together) else (root,)
