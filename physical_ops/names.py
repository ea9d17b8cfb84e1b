"""The names of columns inside the engines.

Users' names never become identifiers: both engines fold case, and each has its own quoting.
"""

import re
from collections.abc import Iterable

from evograph.algebra.expressions import Column
from evograph.algebra.schema import Relation, Schema

T0, T1 = "t0", "t1"
SNAP, TICK = "snap", "tick"
PART, PRESENCE = "part", "presence"
VALUE = "val"
# Numbers that rise in the order of a user's table.
POSITION = "place"


def _escape(name: str) -> str:
    return re.sub("[^a-z0-9]", lambda match: f"_{ord(match[0]):x}_", name)


def slot(name: str, variable: str = "") -> str:
    """The column that holds a key or a property, of the row itself or of a variable."""
    own = name if name in ("id", "src", "dst") else f"p_{_escape(name)}"
    return f"v{_escape(variable)}__{own}" if variable else own


def slot_of(column: Column) -> str:
    return slot(column.name, column.variable)


def slots(names: Iterable[str]) -> list[str]:
    return [slot(name) for name in names]


def key_slots(schema: Schema, relation: Relation) -> list[str]:
    return slots(schema.keys(relation))


def same(names: Iterable[str]) -> dict[str, str]:
    """A projection that keeps these columns."""
    return {name: name for name in names}
