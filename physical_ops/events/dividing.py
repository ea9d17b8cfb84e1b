"""Getting a question's events to where it is answered: all of them on one machine, or on Spark a range of time each."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np
import pyarrow as pa

from evograph.algebra.expressions import Column
from evograph.algebra.logical import ALL_TIME, Extent, Node, Span
from evograph.algebra.operators.events import OfEvents
from evograph.algebra.operators.scans import Scan
from evograph.algebra.schema import EDGES, ENDS, VERTICES, Schema
from evograph.algebra.steps import Steps
from evograph.algebra.time import Ints
from evograph.engines import machine
from evograph.engines.arrays import numbers, table_of, take
from evograph.engines.base import Engine, Table
from evograph.engines.local import LocalEngine
from evograph.physical_ops.dataset import MERGED, UNIQUE, Dataset
from evograph.physical_ops.events.index import Events, Reading
from evograph.physical_ops.kernels.periods import expand, periods
from evograph.physical_ops.kernels.sorting import distinct
from evograph.physical_ops.layouts.ve import Periods
from evograph.physical_ops.methods.whole_graph import cores_of
from evograph.physical_ops.names import PART, T0, T1, key_slots, same
from evograph.physical_ops.source import Store, scanned_form, store_of

N = TypeVar("N", bound=Node)
# The rows that begin in one range of time on Spark, and how many of a batch's times are sampled to find its bounds.
RANGE_ROWS, _SAMPLED_TIMES = 1_000_000, 128
_WEIGHT = "weight"


@dataclass(frozen=True)
class Share:
    """Some events, the table that they come from, and the span of time whose answer is wanted of them."""

    engine: LocalEngine
    threads: int
    events: Events
    table: pa.Table
    owned: Span


def answered(
    engine: Engine, node: N, data: Dataset, form: int, answer: Callable[[N, Share], pa.Table], reach: tuple[int, int]
) -> Table:
    """All rows that `answer` gives. `form` is that of the edges in `data`.

    A row belongs to one tick, and `reach` says how far before and after that its events can lie.
    """
    table, reading = _with_ends(engine, node, data), reading_of(node, data.steps, form)
    if not is_divided(engine):
        assert isinstance(engine, LocalEngine)
        if isinstance(scan := node.input, Scan) and reads_source(node):
            # The kept events point into the source's own rows, which a step between may have put in another order.
            table = store_of(scan).read(engine, EDGES, scan).select(table.column_names)
            return answer(node, Share(engine, machine.cores(), events_in(store_of(scan), node), table, ALL_TIME))
        return answer(node, Share(engine, machine.cores(), Events(table, reading), table, ALL_TIME))
    cuts, extent = _cuts(engine, engine.hold(table), sum(reach))
    copies = engine.map(partial(_copies, cuts, *reach), table)
    task = partial(_answer_ranges, partial(answer, _detached(node)), reading, extent, cuts)
    return engine.apply(task, (copies, [PART]), numbered=True, long_running=True)


def is_divided(engine: Engine) -> bool:
    return not isinstance(engine, LocalEngine)


def reading_of(node: Node, ran: Steps, form: int) -> Reading:
    keys = () if form & UNIQUE else tuple(key_slots(node.input.schema, EDGES))
    if not isinstance(node, OfEvents):
        return Reading(Steps(), keys, keeps_periods=True)
    return Reading(Steps() if node.steps.are_ticks else node.steps.settled(ran), keys)


def vertex_properties(node: Node) -> list[str]:
    """Those that the question reads."""
    return list(dict.fromkeys(name for _, relation, name in node.reads() if relation == VERTICES and name != "id"))


def reads_source(node: Node) -> bool:
    """Whether the question's events are those of a source in memory, which keeps them and their indexes."""
    scan = node.input
    if not (isinstance(scan, Scan) and scan.span == ALL_TIME and store_of(scan).medium == "memory"):
        return False
    has_periods = isinstance(node, OfEvents) or scanned_form(scan, EDGES) & (UNIQUE | MERGED) == UNIQUE | MERGED
    return has_periods and not vertex_properties(node)


def has_events(node: Node) -> bool:
    """Whether the question reads a source that has its events in order already."""
    if not (isinstance(scan := node.input, Scan) and reads_source(node)):
        return False
    store = store_of(scan)
    return store.has_kept((Events, reading_of(node, store.schema.steps, store.form(EDGES))))


def events_in(store: Store, node: Node) -> Events:
    """A source's events, as the question reads them."""
    reading = reading_of(node, store.schema.steps, store.form(EDGES))

    def build() -> Events:
        with LocalEngine() as engine:
            return Events(store.read(engine, EDGES, store.whole()), reading)

    return store.kept((Events, reading), build)


def _with_ends(engine: Engine, node: Node, data: Dataset) -> Table:
    """The edges, with the properties of their ends that are read. Then a range of time needs no vertices."""
    table, schema = data.rows[EDGES], node.input.schema
    for end in ENDS:
        read = [Column(name, schema.vertices[name], end) for name in vertex_properties(node)]
        table = Periods(engine).bind_vertex(table, end, end, data.rows.get(VERTICES), read)
    return table


def _cuts(engine: Engine, edges: Table, reach: int) -> tuple[Ints, Extent | None]:
    """The ticks at which a new range begins, from a sample of the times; and the extent of the edges.

    A range that is shorter than the `reach` would mostly hold copies, so such ranges are made only to fill the cores.
    """
    sample = engine.collect(engine.map(_sampled_times, engine.project(edges, same([T0, T1]))))
    if not sample.num_rows:
        return np.empty(0, np.int64), None
    order = np.argsort(numbers(sample[T0]))
    ticks, rows = numbers(sample[T0])[order], np.cumsum(numbers(sample[_WEIGHT])[order])
    extent = int(ticks[0]), int(numbers(sample[T1]).max())
    parts = max(cores_of(engine), min(int(rows[-1] // RANGE_ROWS) + 1, (extent[1] - extent[0]) // (reach + 1)))
    return distinct(ticks[np.searchsorted(rows, rows[-1] * np.arange(1, parts) / parts)]), extent


def _sampled_times(edges: pa.Table) -> pa.Table:
    start, end = periods(edges)
    ticks = np.sort(start)[:: -(-max(1, len(start)) // _SAMPLED_TIMES)]
    stop, weight = end.max(initial=np.iinfo(np.int64).min), len(start) / max(1, len(ticks))
    return table_of({T0: ticks.copy(), T1: np.full(len(ticks), stop), _WEIGHT: np.full(len(ticks), weight)})


def _copies(cuts: Ints, before: int, after: int, edges: pa.Table) -> pa.Table:
    start, end = periods(edges)
    rows, part = expand(
        np.searchsorted(cuts, start - after, "right"), np.searchsorted(cuts, end - 1 + before, "right") + 1
    )
    return table_of({**take(edges, rows), PART: part})


def _answer_ranges(
    answer: Callable[[Share], pa.Table], reading: Reading, extent: Extent | None, cuts: Ints, copies: pa.Table
) -> pa.Table:
    bounds, parts, found = [None, *cuts.tolist(), None], numbers(copies[PART]), []
    with LocalEngine(threads=1) as engine:
        for part in distinct(parts).tolist() or [0]:
            table = copies.filter(parts == part).drop_columns([PART])
            events = Events(table, reading, extent)
            found.append(answer(Share(engine, 1, events, table, (bounds[part], bounds[part + 1]))))
        return engine.concat(found)


@dataclass(frozen=True)
class _NoSource:
    schema: Schema
    name: str = ""
    implied_vertices: bool = False
    can_skip_rows: bool = False
    extent: Extent | None = None


def _detached(node: N) -> N:
    """The node without the query below it, which Spark's tasks need not get."""
    schema = node.input.schema
    return node.over(Scan((), _NoSource(schema), schema))  # type: ignore[arg-type]
