"""Amounts of time as users give them: a number of ticks, text such as "3 days", or a timedelta."""

import datetime as dt
import numbers
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from evograph.algebra import limits, time
from evograph.algebra.errors import QueryError, unknown, unknown_message
from evograph.algebra.time import Resolution

TICK = "tick"
# The months in the units that have whole ones.
MONTHS = {**time.MONTHS, "quarter": 3}
UNITS = (*time.MICROS, "month", "quarter", "year")
_SPELLED = re.compile(r"\s*([+-]?)\s*(\d{1,19})?\s*([A-Za-z]+)\s*")


class Amount(NamedTuple):
    number: int
    unit: str

    def __str__(self) -> str:
        return f"{self.number} {self.unit}{'s' * (abs(self.number) != 1)}"


def parse_amount(value: object, more_units: Sequence[str] = ()) -> Amount | None:
    """None for a value that is no amount. A timedelta is counted in the coarsest unit that fits, up to days."""
    if isinstance(value, np.timedelta64):
        value = value.astype("timedelta64[us]").item()
    if isinstance(value, dt.timedelta):
        return _coarsest(value // dt.timedelta(microseconds=1))
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        return Amount(int(value), TICK)
    if not (isinstance(value, str) and (match := _SPELLED.fullmatch(value))):
        return None
    if (unit := match[3].lower().removesuffix("s")) not in (units := (*UNITS, TICK, *more_units)):
        raise unknown("unit of time", match[3], units)
    return Amount(int(match[1] + (match[2] or "1")), unit)


def _coarsest(micros: int) -> Amount | None:
    fitting = [unit for unit, length in time.MICROS.items() if length <= time.DAY and micros % length == 0]
    return Amount(micros // time.MICROS[fitting[-1]], fitting[-1]) if fitting else None


def in_ticks(amount: Amount, resolution: Resolution) -> int | None:
    """None unless that is a whole number. A day is 24 hours."""
    if amount.unit == TICK:
        return amount.number
    if resolution is None or (amount.unit in MONTHS) != (resolution in MONTHS):
        return None
    if amount.unit in MONTHS:
        ticks, rest = divmod(amount.number * MONTHS[amount.unit], MONTHS[resolution])
    else:
        ticks, rest = divmod(amount.number * time.MICROS[amount.unit], time.micros_in(resolution))
    return None if rest else ticks


def whole_ticks(value: object, resolution: Resolution, what: str = "A shift") -> int:
    """An amount that must be a whole number of ticks. It may be negative."""
    if (amount := parse_amount(value)) is None:
        raise QueryError(f"{what} is a whole number of ticks, text such as '2 days', or a timedelta, not {value!r}.")
    if (ticks := in_ticks(amount, resolution)) is None:
        other = "by month" if amount.unit in MONTHS else f"with resolution={amount.unit!r}"
        raise QueryError(
            f"{str(amount)!r} is not a whole number of this graph's ticks, which are {show_resolution(resolution)}. "
            f"Give a number of ticks, or load the graph {other}."
        )
    limits.check(f"{what} in ticks", abs(ticks), limits.TICK)
    return ticks


def check_resolution(value: object) -> Resolution:
    """The resolution in its one spelling: "60 seconds" is "minute"."""
    if value is None or (isinstance(value, str) and value in time.UNITS):
        return None if value is None else str(value)
    try:
        amount = parse_amount(value)
    except QueryError:
        amount = None
    if amount is not None and amount.number == 1 and amount.unit in time.UNITS:
        return amount.unit
    micros = amount.number * time.MICROS.get(amount.unit, 0) if amount else 0
    if micros > 0 and time.MICROS["hour"] % micros == 0 and (amount := _coarsest(micros)):
        return amount.unit if amount.number == 1 else str(amount)
    raise QueryError(
        f"{unknown_message('resolution', value, time.UNITS)} Or a multiple that divides an hour, such as '20 seconds'; "
        "for longer steps, use window()."
    )


def show_resolution(resolution: Resolution) -> str:
    return "plain integers" if resolution is None else resolution + "s" * (resolution in time.UNITS)


def show_ticks(ticks: int, resolution: Resolution) -> str:
    count, _, unit = (resolution or TICK).rpartition(" ")
    return str(Amount(ticks * int(count or 1), unit.removesuffix("s")))
