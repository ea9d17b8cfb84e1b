"""The closed sets of options, for editors and type checkers. Each is also checked when it is given."""

import datetime as dt
from typing import Literal

# A number of ticks, text such as "3 days", or a timedelta.
Amount = int | str | dt.timedelta
Unit = Literal["millisecond", "second", "minute", "hour", "day", "week", "month", "year"]
# Or a multiple that divides an hour, such as "20 seconds".
Resolution = Unit | str | dt.timedelta
TimeUnit = Literal["s", "ms", "us", "ns", "excel"]
VertexLife = Literal["active", "since_first", "always"]
IdType = Literal["text", "integer"]
RepeatedHour = Literal["earlier", "later"]
OnError = Literal["raise", "skip"]
DecimalMark = Literal[".", ","]
Others = Literal[
    "drop", "count", "sum", "min", "max", "avg", "median", "stddev", "stddev_pop", "any", "set", "list", "first", "last"
]
OthersOverTime = Literal[Others, "history", "trend"]
Quantifier = Literal["exists", "most", "all", "always"]
Representation = Literal["VE", "RG", "OG", "HG"]
EngineName = Literal["auto", "local", "spark"]
Measure = Literal[
    "vertex_count",
    "edge_count",
    "added_edges",
    "removed_edges",
    "components",
    "largest_component",
    "density",
    "reciprocity",
    "transitivity",
]
