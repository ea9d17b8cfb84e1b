"""The methods of `TGraph` whose answer is a table."""

from collections.abc import Iterable, Mapping
from typing import Any

from evograph._features import features
from evograph._options import Amount
from evograph._rows import Rows
from evograph.algebra.binder import Udf
from evograph.algebra.logical import Node
from evograph.algebra.operators.listed_journeys import journeys
from evograph.algebra.operators.matches import match
from evograph.algebra.operators.motifs import motifs


class Questions:
    __slots__ = ("_node",)
    _node: Node

    def match(
        self,
        pattern: str,
        where: str | Udf | None = None,
        *,
        within: Amount | None = None,
        columns: Mapping[str, str | Udf] | None = None,
        distinct: bool = True,
    ) -> Rows:
        """A table with a row for each match of `pattern`, such as `"(a)-[x]->(b)-[y]->(c)"`, that passes `where`.

        With `within`, an amount of time or `"forever"`, each edge variable binds an event: an edge at one tick, or
        after a window at one step. The latest is at most `within` after the earliest, and `where` puts them in order,
        as in `x.time < y.time`. A vertex has the properties that it had at the earliest of its events in the match.
        Without `within`, all parts hold at one tick, and a row's `valid_from` and `valid_to` are the longest period
        in which its binding holds and its columns stay the same.

        `columns` maps names to formulas. By default there is the id of each named vertex, and for each named edge `x`
        its `x_time` (with `within`), `x_key` and properties, such as `x_amount`. With `distinct`, two vertex variables
        never bind one vertex, nor two edge variables one event.

        >>> g = eg.read_edges({"src": [1, 2, 3, 3], "dst": [2, 3, 1, 1], "time": [0, 2, 3, 9]})
        >>> cycle = "(a)-[x]->(b)-[y]->(c)-[z]->(a)"
        >>> g.match(cycle, "x.time < y.time AND y.time < z.time", within=5).execute().to_pylist()
        [{'a': 1, 'b': 2, 'c': 3, 'x_time': 0, 'y_time': 2, 'z_time': 3}]
        """
        return Rows(match(self._node, pattern, where, within, columns, distinct))

    def journeys(
        self,
        sources: int | str | Iterable[int | str] | None = None,
        targets: int | str | Iterable[int | str] | None = None,
        *,
        max_hops: int = 3,
        min_hops: int = 1,
        within: Amount | None = None,
        max_wait: Amount | None = None,
        step: str | Udf | None = None,
        closed: bool = False,
        strict: bool = True,
    ) -> Rows:
        """A table with a row for each journey of `min_hops` to `max_hops` events that repeats no vertex.

        `sources` and `targets` are an id, a list of ids, or None for all. Each event is later than the one before, or
        unless `strict`, no earlier. `within` bounds the time from the first event to the last, and `max_wait` from
        each to the next. `step` is a predicate on each two in a row, such as `"next.amount <= this.amount"`. A
        `closed` journey ends where it began, and repeats no other vertex and no event.

        The columns are `source`, `target`, `hops`, `departure`, `arrival`, the list `vertices`, and `edges`, a list of
        each event's `time`, `key` and properties.

        >>> g = eg.read_edges({"src": [1, 2, 2], "dst": [2, 3, 4], "time": [5, 7, 3]})
        >>> g.journeys(1, min_hops=2).execute().select(["vertices", "edges"]).to_pylist()
        [{'vertices': [1, 2, 3], 'edges': [{'time': 5}, {'time': 7}]}]
        """
        hops = {"max_hops": max_hops, "min_hops": min_hops}
        times = {"within": within, "max_wait": max_wait, "strict": strict}
        return Rows(journeys(self._node, sources, targets, **hops, **times, step=step, closed=closed))

    def motifs(self, within: Amount, *, per_vertex: bool = False) -> Rows:
        """A table of the `count` of each temporal `motif` of Paranjape, Benson and Leskovec (2017).

        A motif is three events on two or three vertices, none a self-loop, at strictly rising times, the last at most
        `within` after the first. Its name has the vertices lettered as they first appear, so `"ab bc ca"` is a cycle.
        A directed graph has 36 kinds. An undirected one has five, each under its smallest spelling.

        With `per_vertex` the table has an `id` too, counts a motif at each of its vertices, and leaves out zeros.

        >>> g = eg.read_edges({"src": [1, 2, 3], "dst": [2, 3, 1], "time": [0, 2, 3]})
        >>> [row for row in g.motifs(within=5).execute().to_pylist() if row["count"]]
        [{'motif': 'ab bc ca', 'count': 1}]
        """
        return Rows(motifs(self._node, within, per_vertex))

    def as_of(self, table: Any, id: str | int = "id", time: str | int = "time") -> Rows:
        """Each row of `table`, in its order, with its vertex's properties in the last step that had ended by its time.

        `table` is an Arrow, pandas, Polars or Spark table, a dict of columns, or a file. `id` and `time` name its
        columns of vertex ids and of times. A step is one of the query's last `window`, `rolling` or `expanding`,
        however a slice clipped it, or else a tick. The properties are NULL if the vertex did not live in that step,
        and one that is named like a column of the table gets an underscore after its name.

        So features for learning never see the moment that they predict. A query that looks ahead, as `reach_counts`
        does, is refused. Only what the table's ids and times need is computed.

        >>> g = eg.read_edges({"src": [1, 1, 1], "dst": [2, 3, 4], "time": [0, 1, 7]})
        >>> labels = {"id": [1, 1, 1], "time": [6, 7, 14], "left": [False, False, True]}
        >>> g.window(7).degree().as_of(labels).execute().to_pydict()
        {'id': [1, 1, 1], 'time': [6, 7, 14], 'left': [False, False, True], 'degree': [None, 2, 1]}
        """
        return Rows(features(self._node, table, id, time))
