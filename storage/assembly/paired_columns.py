"""Columns that tell one thing of each end, such as `src_role` and `dst_role`. They change places with the ends."""

import re
from collections.abc import Collection

import pyarrow as pa

from evograph.algebra import types
from evograph.algebra.errors import DataError
from evograph.algebra.schema import ENDS, Properties
from evograph.physical_ops.names import slot
from evograph.storage import column_names
from evograph.storage.columns.rows import Part
from evograph.storage.stores import EngineContext, LazyTable

# Each two columns, and a type that holds both, if there is one.
Pairs = dict[tuple[str, str], pa.DataType | None]
_BY_VERTEX = """
    SELECT max(kinds) AS kinds, max(sides) AS sides FROM (
        SELECT count(DISTINCT told) AS kinds, count(DISTINCT side) AS sides FROM (
            SELECT src AS id, CAST({0} AS DOUBLE) AS told, 0 AS side FROM input
            UNION ALL SELECT dst, CAST({1} AS DOUBLE), 1 FROM input
        ) AS sides GROUP BY id
    ) AS vertices
"""


def find(edges: Part, properties: Properties, read: Collection[str]) -> Pairs:
    """Those of which the graph keeps or reads something."""
    pairs, taken = Pairs(), set[str]()
    for one, other in column_names.paired(list(properties), *(edges.raw.names[edges.roles[end]] for end in ENDS)):
        if taken.isdisjoint((one, other)) and (one in read or other in read) and not _are_numbered(one, properties):
            pairs[one, other] = types.common(properties[one], properties[other])
            taken |= {one, other}
    return pairs


def _are_numbered(name: str, names: Collection[str]) -> bool:
    """Whether it is one of more than two, as `feature1` is beside `feature2` and `feature3`."""
    return sum(re.sub(r"\d+", "0", each) == re.sub(r"\d+", "0", name) for each in names) > 2


def check_swaps(context: EngineContext, rows: LazyTable, pairs: Pairs, label: str) -> None:
    """Refuses pairs that cannot change places, or that may as well be coordinates."""
    for (one, other), type_ in pairs.items():
        if type_ is None:
            fault = "but they hold different kinds of value"
        elif (
            one[-2:].lower() in ("_x", ".x")
            and types.kind(type_) in types.NUMERIC
            and not _are_of_ends(context, rows, one, other)
        ):
            fault = "or else they are the coordinates of the edge"
        else:
            continue
        raise DataError(
            f"{label}: the graph is undirected, so some ends change places to have src <= dst. {one!r} and {other!r} "
            f"seem to belong to the two ends, {fault}. Rename them with columns=: as src_a and dst_a to go with the "
            "ends, or as a and b to stay. Or load the graph as directed."
        )


def _are_of_ends(context: EngineContext, rows: LazyTable, one: str, other: str) -> bool:
    """Whether each vertex has one value in the two, and some vertex has it on both sides."""
    engine = context.engine
    found = engine.collect(engine.sql(_BY_VERTEX.format(slot(one), slot(other)), input=rows(engine))).to_pylist()
    return bool(found == [{"kinds": 1, "sides": 2}])
