"""Several queries in one plan."""

from typing import TYPE_CHECKING, Any

from evograph._graph import TGraph
from evograph._options import EngineName, Representation
from evograph._plan import Plan
from evograph._rows import Rows
from evograph.algebra.errors import QueryError
from evograph.algebra.schema import Relation
from evograph.algebra.tables import ONLY_ROWS
from evograph.algebra.together import Together
from evograph.planner.choose import Options, plan

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


def execute(
    *queries: TGraph | Rows,
    engine: "EngineName | SparkSession" = "auto",
    representation: Representation | None = None,
    rewrite: bool = True,
    only: Relation | None = None,
    memory: int | str | None = None,
    adaptive: bool = True,
) -> list[Any]:
    """Run the `queries` as one plan, in which shared work is done once. Returns a list of their results.

    `engine`, `representation`, `rewrite`, `only`, `memory` and `adaptive` are as in `TGraph.execute`. `only` applies to
    the graphs among them, and `memory` is for all together.

    >>> g = eg.read_edges({"src": [1, 2], "dst": [2, 3], "time": [0, 0]}).degree()
    >>> hubs, features = eg.execute(g.filter_vertices("degree > 1"), g.as_of({"id": [3], "time": [1]}))
    >>> hubs.vertices["id"].to_pylist(), features["degree"].to_pylist()
    ([2], [1])
    """
    options = Options.checked(engine, representation, rewrite, only, memory, adaptive)
    return list(_planned(queries, options).execute()) if queries else []


def explain(
    *queries: TGraph | Rows,
    analyze: bool = False,
    engine: "EngineName | SparkSession" = "auto",
    representation: Representation | None = None,
    rewrite: bool = True,
    only: Relation | None = None,
    memory: int | str | None = None,
    adaptive: bool = True,
) -> Plan:
    """The one `Plan` that `execute` runs for the `queries`. With `analyze` it is run, and holds measured figures too.

    `engine`, `representation`, `rewrite`, `only`, `memory` and `adaptive` are as in `execute`.

    >>> g = eg.read_edges({"src": [1, 2], "dst": [2, 3], "time": [0, 0]}).pagerank()
    >>> plan = eg.explain(g.top_vertices(1, "pagerank"), g.filter_vertices("pagerank < 0.2"))
    >>> [node["operator"] for node in plan.to_dict()["nodes"]].count("PageRank")
    1
    """
    chosen = _planned(queries, Options.checked(engine, representation, rewrite, only, memory, adaptive))
    return chosen._analyzed() if analyze else chosen


def _planned(queries: tuple[TGraph | Rows, ...], options: Options) -> Plan:
    if not queries:
        raise QueryError("explain needs at least one query.")
    for query in queries:
        if not isinstance(query, TGraph | Rows):
            hint = "; write *queries for a list of them" if isinstance(query, list | tuple) else ""
            raise QueryError(f"A query is a TGraph or Rows, not {type(query).__name__}{hint}.")
    wanted = tuple(options.wanted if isinstance(query, TGraph) else ONLY_ROWS for query in queries)
    planning = plan(Together(tuple(query._node for query in queries), wanted), options)
    return Plan(planning, planning.best)
