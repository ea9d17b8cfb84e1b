"""What a GEXF file says, as columns of text that are still to be interpreted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pyarrow as pa

from evograph.algebra import types
from evograph.algebra.errors import DataError
from evograph.algebra.schema import EDGES, ENDS, ID, KEY, VERTICES, Relation
from evograph.storage.gexf.hints import Hints

# Each row's `position` holds its line and, in the low bits, its column.
COLUMN_BITS = 36
_WIDE_LINE = 500
# The bits of a period's `form`. An instant is a timestamp, which is held in `start`.
INSTANT, WITHOUT_START, WITHOUT_END = 1, 2, 4


def _schema(*texts: str, **others: pa.DataType) -> pa.Schema:
    return pa.schema([("position", types.INT), *((name, types.TEXT) for name in texts), *others.items()])


ELEMENTS = {
    VERTICES: _schema("id", "label", "pid"),
    EDGES: _schema("src", "dst", "id", "label", "weight", "kind", "type"),
}
# An `owner` is the number of an element.
SPELLS = _schema("start", "end", form=types.INT, owner=types.INT, is_in_tag=types.BOOL)
VALUES = _schema("start", "end", form=types.INT, owner=types.INT, attribute=types.TEXT, value=types.TEXT)


@dataclass
class Attribute:
    title: str
    type: str
    position: int
    default: str | None = None


@dataclass(frozen=True)
class Listing:
    """The nodes, or the edges."""

    elements: pa.Table
    spells: pa.Table
    values: pa.Table
    attributes: Mapping[str, Attribute]


@dataclass(frozen=True)
class Document:
    label: str
    version: str | None
    # The settings of `<graph>`, with their names in lower case; and its own bounds, as one spell.
    graph: Mapping[str, str]
    bounds: pa.Table
    listings: Mapping[Relation, Listing]
    parents: Mapping[int, Sequence[str]]
    hints: Hints | None

    def keys(self, relation: Relation) -> tuple[str, ...]:
        """The columns of the elements that identify a vertex or an edge."""
        has_keys = KEY in self.listings[EDGES].elements.column_names
        return ID if relation == VERTICES else (*ENDS, KEY) if has_keys else ENDS

    def place(self, position: int | pa.Scalar) -> str:
        return place(self.label, int(position))

    def fault(self, position: int | pa.Scalar, text: str) -> DataError:
        return DataError(f"{self.place(position)}: {text}.")

    def fault_in_graph(self, text: str) -> DataError:
        return self.fault(self.bounds["position"][0], text)


def place(label: str, position: int) -> str:
    """With the column where the line is long, as it is in a file of one line."""
    line, column = divmod(position, 1 << COLUMN_BITS)
    return f"{label}, line {line}" + f", column {column + 1}" * (column > _WIDE_LINE)


def shown(value: str | pa.Scalar) -> str:
    return repr(str(value)[:80])
