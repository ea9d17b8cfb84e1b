"""evograph: a cost-based query planner for evolving graphs.

The names in `__all__` are the public API. The other modules are internal, and may change in any release.
"""

from evograph.engines.importing import without_collections as _without_collections

with _without_collections():
    from evograph import _requirements  # noqa: F401 - first, so that its message comes before any other fault

    # isort: split
    from evograph import datasets
    from evograph._graph import TGraph
    from evograph._loading import from_networkx, from_tables, read_edges, read_gexf, read_parquet, read_snapshots
    from evograph._plan import Plan
    from evograph._result import Result
    from evograph._rows import Rows
    from evograph._together import execute, explain
    from evograph._udf import udf
    from evograph.algebra.errors import DataError, DataWarning, EngineError, EvographError, LimitError, QueryError
    from evograph.stats.summary import Statistics

__version__ = "0.1.0"
__all__ = [
    "DataError",
    "DataWarning",
    "EngineError",
    "EvographError",
    "LimitError",
    "Plan",
    "QueryError",
    "Result",
    "Rows",
    "Statistics",
    "TGraph",
    "datasets",
    "execute",
    "explain",
    "from_networkx",
    "from_tables",
    "read_edges",
    "read_gexf",
    "read_parquet",
    "read_snapshots",
    "udf",
]
