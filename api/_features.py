"""What `as_of` checks and reads when it is called."""

from typing import Any

from evograph.algebra.logical import Node
from evograph.algebra.operators.as_of import as_of
from evograph.storage.loaders.timed_ids import load_timed_ids


def features(graph: Node, table: Any, id_column: str | int, time_column: str | int) -> Node:
    given = load_timed_ids(table, id_column, time_column, graph.schema)
    return as_of(graph, given, given.columns.names)
