"""Tables in memory as raw rows: those of Arrow, pandas, Polars and Spark, and Python's dicts and lists."""

import itertools
import sys
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from evograph.algebra import versions
from evograph.algebra.errors import DataError, QueryError
from evograph.algebra.schema import VERTICES
from evograph.engines.base import is_spark
from evograph.storage.readers.arrow_tables import typed
from evograph.storage.readers.python_values import Converted, column_of, raw_of
from evograph.storage.readers.raw import PLAIN, TABLE, Raw, Traits


def open_table(source: Any, relation: str) -> Raw:
    label, library = f"the {relation} table", {cls.__module__.partition(".")[0] for cls in type(source).__mro__}
    if is_spark(source):
        versions.require("pyspark", sys.modules["pyspark"].__version__)
        from evograph.storage.readers.spark_rows import from_frame

        return from_frame(source, label)
    try:
        if "pandas" in library:
            return raw_of(_from_pandas(source, with_index=relation == VERTICES), label, TABLE)
        if "polars" in library:
            return raw_of(_from_polars(source.lazy().collect()), label, TABLE)
        if isinstance(source, list | tuple) and all(isinstance(row, Mapping) for row in source):
            fields = dict.fromkeys(itertools.chain.from_iterable(source))
            source = {name: [row.get(name) for row in source] for name in fields}
        if isinstance(source, Mapping):
            return raw_of(((str(name), _from_any(values)) for name, values in source.items()), label, TABLE)
        return typed(source if isinstance(source, pa.Table) else pa.table(source), label, TABLE)
    except (pa.ArrowException, OverflowError) as error:
        raise DataError(f"{label.capitalize()} cannot be read as Arrow: {error}") from None
    except (TypeError, ValueError, AttributeError):
        raise QueryError(
            f"The {relation} must be a path or an Arrow, pandas, Polars or Spark table, not {type(source).__name__}."
        ) from None


def _from_any(values: Any) -> Converted:
    if type(values).__module__.startswith("pandas"):
        return _from_series(values)
    if isinstance(values, list | tuple) or (isinstance(values, np.ndarray) and values.dtype == object):
        return column_of(list(values))
    if isinstance(values, np.ndarray) and values.dtype.kind == "M":
        coarse = {**dict.fromkeys("YMW", "D"), **dict.fromkeys("hm", "s")}.get(np.datetime_data(values.dtype)[0])
        values = values.astype(f"datetime64[{coarse}]") if coarse else values
    return pa.table({"": values})[0], PLAIN


def _from_pandas(frame: Any, *, with_index: bool) -> Iterator[tuple[str, Converted]]:
    """A named index comes first, as `reset_index` has it. With `with_index`, an unnamed one comes last."""
    index = frame.index
    is_named = any(name is not None for name in index.names)
    for level, name in enumerate(index.names if is_named else ()):
        yield "" if name is None else str(name), _from_series(index.get_level_values(level))
    for name, series in (frame if frame.ndim > 1 else frame.to_frame()).items():
        parts = [part for part in name if part != ""] if isinstance(name, tuple) else [name]
        yield str(parts[0] if len(parts) == 1 else name), _from_series(series)
    is_default = (getattr(index, "start", None), getattr(index, "step", None)) == (0, 1)
    if with_index and not is_named and not is_default and index.nlevels == 1:
        yield "", (_from_series(index)[0], Traits(is_index=True))


def _from_series(series: Any) -> Converted:
    import pandas

    if series.dtype != object or pandas.api.types.infer_dtype(series) == "string":
        try:
            return pa.array(series, from_pandas=True), PLAIN
        except (pa.ArrowException, OverflowError, TypeError, UnicodeError):
            pass
    return column_of([None if gap else value for value, gap in zip(series.tolist(), pandas.isna(series), strict=True)])


def _from_polars(frame: Any) -> Iterator[tuple[str, Converted]]:
    for series in frame.get_columns():
        if series.dtype.is_object():
            yield series.name, column_of(series.to_list())
        elif str(series.dtype).endswith("Int128"):
            yield series.name, (series.cast(str).to_arrow(), Traits(is_spelled=True))
        else:
            yield series.name, (series.to_arrow(), PLAIN)
