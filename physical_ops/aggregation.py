"""An aggregate as kernels and SQL get it: over columns that hold its arguments."""

from dataclasses import dataclass

import pyarrow as pa

from evograph.algebra import types


@dataclass(frozen=True)
class Measure:
    """count(*) has no `column`. `order` ranks the rows for `first`, `last`, `arg_min` and `arg_max`."""

    output: str
    function: str
    column: str | None
    type: pa.DataType = types.INT
    order: str | None = None
    order_is_unique: bool = False
