"""Lists of Python values as columns. Arrow alone would cut every value to the type of the first."""

import datetime as dt
import json
import numbers
import uuid
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa

from evograph.storage.readers import periods
from evograph.storage.readers.arrow_tables import typed
from evograph.storage.readers.raw import PLAIN, Raw, Traits

_TIMES = (dt.date, np.datetime64)
_SPELLED = (bool, np.bool_, numbers.Real, Decimal, str, uuid.UUID, *_TIMES)
Converted = tuple[Any, Traits]


def raw_of(columns: Iterable[tuple[str, Converted]], label: str, format_: str, unit: str = "row") -> Raw:
    listed = list(columns)
    table = pa.table([column for _, (column, _) in listed], [name for name, _ in listed])
    traits = {at: own for at, (_, (_, own)) in enumerate(listed) if own != PLAIN}
    return typed(table, label, format_, traits, unit)


def column_of(values: Sequence[Any]) -> Converted:
    """Values of several types become text, which loses nothing. A column that cannot be held says why."""
    kinds = set(map(type, values)) - {type(None)}
    if len(kinds) > 1 or any(kind.__name__ in ("NAType", "NaTType") for kind in kinds):
        keeps_nan = all(issubclass(kind, numbers.Real) for kind in kinds)
        values = values if keeps_nan else [None if _is_missing(value) else value for value in values]
        kinds = set(map(type, values)) - {type(None)}
    if kinds and all(kind.__name__ == "Period" for kind in kinds):
        return _periods(values)
    if any(issubclass(kind, _TIMES) for kind in kinds) and not _is_one_kind_of_time(values, kinds):
        if all(issubclass(kind, _SPELLED) for kind in kinds):
            return _spelled(values), Traits(is_spelled=True, holds_times=True)
    elif not (kinds & {bool, np.bool_} and kinds - {bool, np.bool_}):
        try:
            return pa.array(values), PLAIN
        except (pa.ArrowException, OverflowError, UnicodeError, TypeError, ValueError):
            pass
    if all(issubclass(kind, _SPELLED) for kind in kinds):
        has_numbers = any(issubclass(kind, numbers.Real | Decimal) for kind in kinds - {bool})
        return _spelled(values), Traits(holds_numbers=has_numbers)
    found = ", ".join(sorted(kind.__name__ for kind in kinds))
    return pa.nulls(len(values)), Traits(fault=f"holds values that fit no one type ({found})")


def _is_missing(value: object) -> bool:
    if isinstance(value, float | np.floating | np.datetime64):
        return bool(value != value)
    return type(value).__name__ in ("NAType", "NaTType")


def _is_one_kind_of_time(values: Sequence[Any], kinds: set[type]) -> bool:
    """Of one type and one zone, and with nothing finer than Arrow would keep."""
    if kinds == {dt.date}:
        return True
    if not all(issubclass(kind, dt.datetime) for kind in kinds):
        return False
    present = [value for value in values if value is not None]
    zones = list({id(value.tzinfo): value.tzinfo for value in present}.values())
    is_one_zone = all(isinstance(zone, ZoneInfo | dt.timezone | None) and zone == zones[0] for zone in zones)
    return is_one_zone and not any(map(_nanoseconds, present))


def _nanoseconds(value: dt.datetime) -> int:
    return getattr(value, "nanosecond", 0)


def _spelled(values: Sequence[Any]) -> pa.Array:
    texts = (None if value is None else _spelling(value).encode(errors="replace").decode() for value in values)
    return pa.array(list(texts), pa.string())


def _spelling(value: Any) -> str:
    if isinstance(value, np.datetime64):
        unit = np.datetime_data(value.dtype)[0]
        return str(value.astype("datetime64[D]" if unit in "YMW" else "datetime64[s]" if unit in "hm" else value.dtype))
    if isinstance(value, dt.date):
        return value.isoformat()
    return json.dumps(value) if isinstance(value, bool | float) else str(value)


def _periods(values: Sequence[Any]) -> Converted:
    frequencies = {value.freqstr for value in values if value is not None}
    try:
        [frequency] = frequencies
        starts, length = periods.decoded(pa.array([None if v is None else v.ordinal for v in values]), frequency)
    except ValueError:
        found = ", ".join(sorted(frequencies))
        return pa.nulls(len(values)), Traits(fault=f"holds periods that have no one length in ticks ({found})")
    return starts, Traits(period=length)
