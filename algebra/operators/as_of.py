"""Looking up vertices as they were known at given times."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from evograph.algebra.logical import Demand, Node, Read
from evograph.algebra.operators.demand import MOST_SPANS, Spans, covering
from evograph.algebra.schema import ONLY_VERTICES, VERTICES, Properties, Relations, quoted_name
from evograph.algebra.steps import Steps
from evograph.algebra.tables import ONLY_ROWS, ROWS, Count, GivenTable, ReadTable, TableNode
from evograph.algebra.time import Ints


@dataclass(frozen=True, eq=False)
class AsOf(TableNode):
    """For each row of the second input, a vertex of the first in the last step that had ended by the row's time."""

    # Each column's name, and the vertex property that it holds.
    outputs: tuple[tuple[str, str], ...]
    # Those of the graph as the query was written, and as no slice clipped them.
    steps: Steps
    # Their bounds are known. Otherwise they follow from where the input of the last window turns out to begin.
    knows_steps: bool

    reads_changes = reads_extent = False

    def _columns(self) -> Properties:
        return {column: self.input.schema.vertices[name] for column, name in self.outputs}

    def _arguments(self) -> Sequence[str]:
        steps = "" if self.steps.are_ticks else f"steps of {self.steps.size}"
        return [", ".join(quoted_name(name) for _, name in self.outputs), steps]

    @property
    def extends(self) -> GivenTable:
        table = self.inputs[1]
        assert isinstance(table, ReadTable)
        return table.source

    def reads(self) -> Iterable[Read]:
        return [(0, VERTICES, name) for _, name in self.outputs]

    def takes(self, wanted: Relations, implied: bool) -> tuple[Relations, ...]:
        return ONLY_VERTICES, ONLY_ROWS

    def narrowed(self, demand: Demand) -> Node | None:
        return self._changed(outputs=tuple(output for output in self.outputs if output[0] in demand.get(ROWS, ())))

    def counted(self) -> TableNode:
        return Count(self.inputs[1:])

    def limited(self, count: int) -> TableNode | None:
        head = self.extends.head(count)
        return None if head is None else self.over(self.input, ReadTable((), head)).restricted()

    def restricted(self) -> "AsOf":
        """The node, over no more ticks of its graph than the table asks for."""
        starts, ends = self._wanted_spans()
        # Spans that touch are joined here, since a table can have millions.
        starts, ends = np.sort(starts), np.sort(ends)
        gaps = np.flatnonzero(starts[1:] > ends[:-1])
        gaps = np.sort(gaps[np.argsort((starts[gaps + 1] - ends[gaps]), kind="stable")[-MOST_SPANS:]])
        bounds = np.append(starts[:1], starts[gaps + 1]).tolist(), np.append(ends[gaps], ends[-1:]).tolist()
        spans = covering(list(zip(*bounds, strict=True)) or [(0, 0)])
        return self.over(Spans((self.input,), spans), self.inputs[1])

    def _wanted_spans(self) -> tuple[Ints, Ints]:
        """They may overlap."""
        (first, last), steps = self.extends.spans, self.steps
        starts, ends = first - 2 * steps.longest + 1, last.copy()
        if self.knows_steps and not steps.are_ticks:
            # Calendars are listed, so a time far from the graph's own, such as the year 9999, keeps its rough span.
            low, high = steps.changes[[0, -1]] + steps.offset
            if (near := (first >= low) & (last <= high + 2 * steps.longest)).any():
                starts[near], ends[near] = steps.last_ended(first[near])[0], steps.last_ended(last[near])[1]
        return starts, ends


def as_of(node: Node, table: GivenTable, taken: Iterable[str], known: Steps | None) -> AsOf:
    """A property whose name is `taken` by one of the table's columns gets underscores after it."""
    own, outputs = set(taken), []
    used = own | set(node.schema.vertices)
    for name in node.schema.vertices:
        column = name
        while column in (own if column == name else used):
            column += "_"
        used.add(column)
        outputs.append((column, name))
    steps = known or replace(node.schema.steps, cuts=(), lone_cuts=())
    return AsOf((node, ReadTable((), table)), tuple(outputs), steps, known is not None).restricted()
