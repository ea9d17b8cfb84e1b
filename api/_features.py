"""What `as_of` checks and reads when it is called."""

from typing import Any

from evograph.algebra.errors import QueryError
from evograph.algebra.logical import Node
from evograph.algebra.operators.as_of import as_of
from evograph.algebra.schema import ONLY_VERTICES
from evograph.planner.lookahead import known_steps, why_it_looks_ahead
from evograph.planner.rules.prune import prune
from evograph.planner.rules.share import share
from evograph.storage.loaders.timed_ids import load_timed_ids


def features(graph: Node, table: Any, id_column: str | int, time_column: str | int) -> Node:
    # What no vertex property depends on may look ahead.
    if reason := why_it_looks_ahead(share(prune(graph, ONLY_VERTICES))):
        raise QueryError(
            f"as_of must not see the future, and this query looks ahead: {reason}. Use what looks only back, such as "
            "rolling, expanding, valid_from and a shift to later; and let each window be made of whole windows of the "
            "one before it, from the same origin=."
        )
    given = load_timed_ids(table, id_column, time_column, graph.schema)
    return as_of(graph, given, given.columns.names, known_steps(graph))
