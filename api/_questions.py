"""The methods of `TGraph` whose answer is a table."""

from typing import Any

from evograph._features import features
from evograph._rows import Rows
from evograph.algebra.logical import Node


class Questions:
    __slots__ = ("_node",)
    _node: Node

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
