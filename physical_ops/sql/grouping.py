"""GROUP BY with evograph's aggregates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import pyarrow as pa

from evograph.algebra import types
from evograph.algebra.expressions import COUNTING
from evograph.algebra.time import Resolution
from evograph.engines.base import Dialect, Engine, Table, select_list
from evograph.engines.local import LocalEngine
from evograph.physical_ops.aggregation import Measure
from evograph.physical_ops.names import T0, T1
from evograph.physical_ops.sql.dialects import checked_integer, pick, struct, transform, type_name
from evograph.physical_ops.sql.formulas import tick_time

TICKS = f"({T1} - {T0})"


@dataclass(frozen=True)
class PerTick:
    """Counts each row once for every tick of its period, or else as often as its column `steps` says.

    `origin` is a column near those periods.
    """

    origin: str
    resolution: Resolution
    steps: str | None = None


def group(
    engine: Engine,
    table: Table,
    keys: Sequence[str],
    measures: Sequence[Measure],
    per_tick: PerTick | None = None,
    having: str | None = None,
) -> Table:
    if engine.dialect == "spark" and any(m.function == "sum" and types.kind(m.type) == "decimal" for m in measures):
        # Spark rounds products of decimals, and gives NULL for a sum that overflows.
        return engine.apply(partial(_on_duckdb, keys, measures, per_tick, having), (table, keys))
    writer = _Writer(engine.dialect, ", ".join(keys), per_tick)
    outputs = {**{key: key for key in keys}, **{measure.output: writer.write(measure) for measure in measures}}
    source = "input"
    for stage in (writer.counted, *writer.stages):
        source = f"(SELECT *, {select_list(stage)} FROM {source}) AS staged" if stage else source
    condition = f" HAVING {having}" if having else ""
    query = f"SELECT {select_list(outputs)} FROM {source} GROUP BY {writer.keys}{condition}"
    return engine.sql_by_group(query, table, keys)


def _on_duckdb(
    keys: Sequence[str], measures: Sequence[Measure], per_tick: PerTick | None, having: str | None, table: pa.Table
) -> pa.Table:
    with LocalEngine(threads=1) as engine:
        return group(engine, table, keys, measures, per_tick, having)


class _Writer:
    """Writes aggregates, and gathers the window-function columns that they need first."""

    def __init__(self, dialect: Dialect, keys: str, per_tick: PerTick | None) -> None:
        self.dialect, self.keys, self.per_tick = dialect, keys, per_tick
        self.stages: list[dict[str, str]] = [{}, {}, {}]
        self.counted: dict[str, str] = {}
        self.weight = (per_tick.steps or TICKS) if per_tick else "1"

    def write(self, measure: Measure) -> str:
        value, dialect = measure.column, self.dialect
        if value is None:
            return f"CAST(sum({self.weight}) AS BIGINT)" if self.per_tick else "count(*)"
        if self.per_tick and self.per_tick.steps and measure.function in COUNTING:
            self.counted[f"{value}_counted"] = f"CASE WHEN {self.weight} > 0 THEN {value} END"
            value = f"{value}_counted"
        present = f"FILTER (WHERE {value} IS NOT NULL)"
        match measure.function:
            case "count":
                return f"CAST(coalesce(sum({self.weight}) {present}, 0) AS BIGINT)"
            case "sum" if measure.type == types.INT:
                # Wide, so that only a total that does not fit is an error.
                wide = pick(dialect, "HUGEINT", "DECIMAL(19, 0)")
                total = f"sum({self._weighted(f'CAST({value} AS {wide})')})"
                return checked_integer(total, dialect, f"count({value}) > 0")
            case "count_distinct":
                return f"count(DISTINCT {value})"
            case "sum" if types.kind(measure.type) == "decimal":
                weight, name = f"CAST({self.weight} AS DECIMAL(38, 0))", type_name(measure.type, dialect)
                return f"CAST(sum(CAST({value} AS {name}) * {weight}) AS {name})"
            case "sum":
                return f"sum({self._weighted(value)})"
            case "avg":
                return self._mean(value, value, "")
            case "min" | "max":
                return f"{measure.function}({value})"
            case "first" | "last":
                rank = f"{'' if measure.function == 'first' else '- '}{measure.order}"
                if measure.order_is_unique:
                    return f"min_by({value}, {rank}) {present}"
                return f"(min({struct(dialect, rank, value)}) {present}).f1"
            case "arg_min" | "arg_max":
                return self._ranked(measure.function.removeprefix("arg_"), value, str(measure.order))
            case "median":
                return self._median(value)
            case "set":
                return self._sorted(f"DISTINCT {value}", f"{value} IS NOT NULL")
            case "list":
                return self._list(value)
            case "history":
                return self._history(value)
        return self._moment(measure.function, value)

    def _weighted(self, value: str) -> str:
        return f"{value} * {self.weight}" if self.per_tick else value

    def _ticks_with(self, value: str) -> str:
        return f"CASE WHEN {value} IS NOT NULL THEN CAST({self.weight} AS DOUBLE) END"

    def _mean(self, value: str, present: str, over: str) -> str:
        """The mean of equal values is that value, with no rounding, so that equal windows merge."""
        number, weight = f"CAST({value} AS DOUBLE)", self._ticks_with(present)
        return (
            f"CASE WHEN min({number}){over} = max({number}){over} THEN min({number}){over} "
            f"ELSE sum({number} * {weight}){over} / sum({weight}){over} END"
        )

    def _ranked(self, extreme: str, value: str, order: str) -> str:
        best = f"{value}_{extreme}_{order}"
        self.stages[0][best] = (
            f"{extreme}(CASE WHEN {value} IS NOT NULL THEN {order} END) OVER (PARTITION BY {self.keys})"
        )
        return f"min({value}) FILTER (WHERE {order} = {best})"

    def _median(self, value: str) -> str:
        """From how many inputs there are up to each value."""
        weight, upto, count = f"CASE WHEN {value} IS NOT NULL THEN {self.weight} END", f"{value}_upto", f"{value}_count"
        self.stages[0][upto] = f"sum({weight}) OVER (PARTITION BY {self.keys} ORDER BY {value})"
        self.stages[0][count] = f"sum({weight}) OVER (PARTITION BY {self.keys})"
        lower, upper = (
            f"CAST(min({value}) FILTER (WHERE {upto} {test} {count} - {upto}) AS DOUBLE)" for test in (">=", ">")
        )
        return f"CASE WHEN {lower} = {upper} THEN {lower} ELSE {lower} / 2 + {upper} / 2 END"

    def _centred(self, name: str, value: str, present: str) -> str:
        self.stages[0][name] = f"{value} - {self._mean(value, present, f' OVER (PARTITION BY {self.keys})')}"
        return name

    def _moment(self, function: str, value: str) -> str:
        """Two passes, about the mean: the one-pass formulas lose every digit on large, close values."""
        y, weight = self._centred(f"{value}_centred", value, value), self._ticks_with(value)
        count = f"sum({weight})"
        if function == "trend":
            assert self.per_tick is not None
            middle = f"(({T0} - {self.per_tick.origin}) + ({self.weight} - 1) / 2e0)"
            x = self._centred(f"{value}_time", middle, value)
            spread = f"sum({weight} * ({x} * {x} + ({weight} * {weight} - 1) / 12))"
            return f"CASE WHEN {count} > 1 THEN sum({weight} * {x} * {y}) / {spread} + 0 END"
        freedom = f"({count} - 1)" if function == "stddev" else count
        return f"CASE WHEN {freedom} > 0 THEN sqrt(sum({weight} * {y} * {y}) / {freedom}) END"

    def _sorted(self, item: str, condition: str) -> str:
        collected = pick(self.dialect, "list_sort(list({}) {})", "sort_array(collect_list({}) {})")
        items = collected.format(item, f"FILTER (WHERE {condition})")
        return f"CASE WHEN bool_or({condition}) THEN {items} END"

    def _list(self, value: str) -> str:
        if not self.per_tick:
            return self._sorted(value, f"{value} IS NOT NULL")
        runs = self._sorted(struct(self.dialect, T0, self.weight, value), f"{value} IS NOT NULL")
        repeated = pick(self.dialect, "repeat([run.f2], run.f1)", "array_repeat(run.f2, CAST(run.f1 AS INT))")
        return f"flatten({transform(self.dialect, runs, 'run', repeated)})"

    def _history(self, value: str) -> str:
        assert self.per_tick is not None
        ordered = f"OVER (PARTITION BY {self.keys} ORDER BY {T0})"
        opens, run, end = (f"{value}_{suffix}" for suffix in ("opens", "run", "end"))
        continues = f"lag({T1}) {ordered} = {T0} AND lag({value}) {ordered} IS NOT DISTINCT FROM {value}"
        stages: Mapping[int, dict[str, str]] = {
            0: {opens: f"CASE WHEN {continues} THEN 0 ELSE 1 END"},
            1: {run: f"sum({opens}) {ordered}"},
            2: {end: f"max({T1}) OVER (PARTITION BY {self.keys}, {run})"},
        }
        for position, columns in stages.items():
            self.stages[position] |= columns
        period = (tick_time(tick, self.per_tick.resolution, self.dialect) for tick in (T0, end))
        return self._sorted(struct(self.dialect, *period, value), f"{opens} = 1 AND {value} IS NOT NULL")
