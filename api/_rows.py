"""`Rows`: a query whose answer is a table."""

from typing import TYPE_CHECKING, Any

import pyarrow as pa

from evograph import _answers, _pickling
from evograph._options import EngineName, Representation
from evograph._plan import Plan, cheapest_plans
from evograph._tables import printable
from evograph.algebra import tables
from evograph.algebra.errors import QueryError, unknown_message, whole_number
from evograph.algebra.logical import Node, check_depth, topological
from evograph.algebra.operators.demand import Spans
from evograph.algebra.operators.periods import given_periods
from evograph.planner.choose import Options, plan

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


class _UnknownMethodError(QueryError, AttributeError):
    pass


class Rows:
    """A table, as an immutable and lazy query. Get one from a `TGraph`'s questions, such as `as_of`.

    Nothing is computed until `execute`, `count` or `to_spark`.

    >>> g = eg.read_edges({"src": [1, 2], "dst": [2, 3], "time": [0, 0]})
    >>> g.degree().as_of({"id": [2], "time": [1]}).execute().to_pylist()
    [{'id': 2, 'time': 1, 'degree': 2}]
    """

    __slots__ = ("_node",)

    def __init__(self, _node: Node) -> None:
        if not isinstance(_node, tables.TableNode):
            raise QueryError("Rows come from a graph's questions, such as as_of.")
        check_depth(_node)
        self._node = tables.as_table(given_periods(_node))

    @property
    def schema(self) -> pa.Schema:
        """The columns that the table will have."""
        return _answers.columns(self._node)

    def limit(self, n: int) -> "Rows":
        """Any `n` of the rows, or all if there are fewer. The query stops once it has them.

        >>> g = eg.read_edges({"src": [1, 2], "dst": [2, 3], "time": [0, 0]})
        >>> g.degree().as_of({"id": [1, 2, 3], "time": [1, 1, 1]}).limit(2).execute().num_rows
        2
        """
        return Rows(tables.limit(self._node, whole_number("n", n, 0)))

    def count(
        self,
        engine: "EngineName | SparkSession" = "auto",
        representation: Representation | None = None,
        rewrite: bool = True,
        *,
        memory: int | str | None = None,
        adaptive: bool = True,
    ) -> int:
        """The number of rows, which are not kept.

        `engine`, `representation`, `rewrite`, `memory` and `adaptive` are as in `execute`.

        >>> g = eg.read_edges({"src": [1, 2], "dst": [2, 3], "time": [0, 0]})
        >>> g.degree().as_of({"id": [1, 2, 3], "time": [1, 1, 1]}).count()
        3
        """
        counted = self._counted().execute(engine, representation, rewrite, memory=memory, adaptive=adaptive)
        return int(counted[tables.COUNT][0].as_py())

    def _counted(self) -> "Rows":
        return Rows(tables.Count((self._node,)))

    def execute(
        self,
        engine: "EngineName | SparkSession" = "auto",
        representation: Representation | None = None,
        rewrite: bool = True,
        *,
        memory: int | str | None = None,
        adaptive: bool = True,
    ) -> pa.Table:
        """Plan the query, run it, and return its rows as an Arrow table. Only those of `as_of` have a set order.

        `engine`, `representation`, `rewrite`, `memory` and `adaptive` are as in `TGraph.execute`.

        >>> g = eg.read_edges({"src": [1, 2], "dst": [2, 3], "time": [0, 0]})
        >>> g.degree().as_of({"id": [1, 2], "time": [1, 1]}).execute("local")["degree"].to_pylist()
        [1, 2]
        """
        return self.explain(False, engine, representation, rewrite, memory=memory, adaptive=adaptive).execute()

    def to_spark(
        self,
        spark: "SparkSession | None" = None,
        representation: Representation | None = None,
        rewrite: bool = True,
        *,
        memory: int | str | None = None,
        adaptive: bool = True,
    ) -> Any:
        """Run the query on Spark, and return its rows as a DataFrame that stays on the cluster.

        It runs in the session `spark`, or else in the one that holds its rows, the active one or a new one.
        `representation`, `rewrite`, `memory` and `adaptive` are as in `execute`.

        >>> g = eg.read_edges({"src": [1, 2], "dst": [2, 3], "time": [0, 0]})
        >>> g.degree().as_of({"id": [2], "time": [1]}).to_spark().collect()
        [Row(id=2, time=1, degree=2)]
        """
        if isinstance(spark, str) and spark != "spark":
            raise QueryError(f"to_spark runs on Spark, so it takes a SparkSession or nothing, not {spark!r}.")
        chosen = self.explain(False, spark or "spark", representation, rewrite, memory=memory, adaptive=adaptive)
        return chosen._run(measuring=False, deliver=_answers.to_spark)[0]

    def explain(
        self,
        analyze: bool = False,
        engine: "EngineName | SparkSession" = "auto",
        representation: Representation | None = None,
        rewrite: bool = True,
        *,
        memory: int | str | None = None,
        adaptive: bool = True,
    ) -> Plan:
        """The `Plan` that `execute` runs for the same `engine`, `representation`, `rewrite`, `memory` and `adaptive`.

        With `analyze` it is run, and holds measured rows and seconds too.

        >>> g = eg.read_edges({"src": [1, 2], "dst": [2, 3], "time": [0, 0]})
        >>> g.pagerank().as_of({"id": [2], "time": [1]}).explain(representation="RG")
        <Plan RG PageRank → VE AsOf; local, predicted ...>
        """
        planning = plan(self._node, Options.checked(engine, representation, rewrite, tables.ROWS, memory, adaptive))
        chosen = Plan(planning, planning.best)
        return chosen._analyzed() if analyze else chosen

    def plans(
        self,
        limit: int = 20,
        engine: "EngineName | SparkSession" = "auto",
        representation: Representation | None = None,
        rewrite: bool = True,
        *,
        memory: int | str | None = None,
        adaptive: bool = True,
    ) -> list[Plan]:
        """A list of up to `limit` distinct plans, cheapest first. The first is the chosen one.

        `engine`, `representation`, `rewrite`, `memory` and `adaptive` are as in `execute`.

        >>> g = eg.read_edges({"src": [1, 2], "dst": [2, 3], "time": [0, 0]})
        >>> chosen, runner_up = g.degree().as_of({"id": [2], "time": [1]}).plans(2)
        >>> chosen.predicted_seconds <= runner_up.predicted_seconds
        True
        """
        count = whole_number("limit", limit, 1)
        planning = plan(self._node, Options.checked(engine, representation, rewrite, tables.ROWS, memory, adaptive))
        return cheapest_plans(planning, count)

    def __repr__(self) -> str:
        nodes = [node for node in topological(self._node) if not isinstance(node, tables.ReadTable | Spans)]
        steps = [node.title if node.inputs else node.detail for node in nodes]
        steps = steps if len(steps) <= 8 else [*steps[:3], f"… {len(steps) - 6} more", *steps[-3:]]
        columns = ", ".join(f"{column.name}: {column.type}" for column in self.schema)
        return f"Rows\n  query:    {printable(' → '.join(steps))}\n  columns:  {printable(columns)}"

    def __reduce__(self) -> tuple[Any, ...]:
        return _pickling.reduced(Rows, self._node, graphs=[self._node])

    def __copy__(self) -> "Rows":
        return self

    def __deepcopy__(self, _: object) -> "Rows":
        return self

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name[0] != "_" and hasattr(pa.Table, name):
                raise _UnknownMethodError(f"Rows is a query; its Arrow table has that, as .execute().{name}.")
            raise _UnknownMethodError(unknown_message("method", name, (m for m in dir(Rows) if m[0] != "_")))
