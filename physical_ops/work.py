"""The sizes from which a method works out its cost, and the amounts of work that many methods have.

A term's name is stored in calibrated models, so it never changes.
"""

import math
import operator
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple, Protocol

from evograph.algebra import types
from evograph.algebra.expressions import Aggregates
from evograph.algebra.patterns import JoinTree
from evograph.algebra.schema import EDGES, RELATIONS, VERTICES, Relation, Relations, Schema
from evograph.engines.arrays import Numbers
from evograph.engines.local import SERIAL_ROWS, TASK_ROWS
from evograph.physical_ops.dataset import INDEXED, MERGED, SORTED_BY_KEY, SORTED_BY_TIME, UNIQUE, State

Terms = dict[str, float]
# The parts of some work that miss the cache. What is remote misses its last level too.
MISSED_VISITS, MISSED_LISTS = "far_visits", "far_lists"
_MISSED_ROWS, _MISSED_VALUES, _MISSED_TICKS = "far_rows", "far_values", "far_ticks"
_MISSED_RUNS, _REMOTE_RUNS = "far_runs", "remote_runs"
# A kernel's looks at one neighbour. Models have it under this name from the count of triangles, and so can price it.
NEIGHBOUR_VISITS = "wedges"
_UNSORTED_BY_KEY, _UNSORTED_BY_TIME = "unordered_rows", "untimely_rows"
# Work that takes time but holds no memory.
TIME_ONLY = frozenset(
    ["relations", "snapshots", "groups", "queries", "rounds", "split", "first_rows", "serial_rows"]
).union([MISSED_VISITS, MISSED_LISTS, _MISSED_ROWS, _MISSED_VALUES, _MISSED_TICKS, _MISSED_RUNS, _REMOTE_RUNS])
_LIGHT_AGGREGATES = ("count", "sum", "avg", "min", "max", "stddev", "stddev_pop", "first", "last")
# A kernel's arrays and results, for each row of the snapshots or the group that one task holds.
TASK_BYTES_PER_ROW = 100
# Guesses: the rounds of a loop, the cells per row from which rows span snapshots, and what the cache holds.
USUAL_ROUNDS, _SPANNING = 8, 1.1
_CACHED_ROWS, _CACHED_TICKS, _CACHED_VERTICES, _LAST_CACHED_VERTICES = 2e6, 3e4, 1e5, 3e5


class RelationSize(Protocol):
    """The sizes of a graph's vertices or edges. `stats.estimate.RelationEstimate` describes each."""

    @property
    def rows(self) -> float: ...

    @property
    def unmerged_rows(self) -> float: ...

    @property
    def ordered_rows(self) -> float: ...

    @property
    def overlaps(self) -> bool: ...

    @property
    def runs(self) -> float: ...

    @property
    def cells(self) -> float: ...

    @property
    def largest_snapshot(self) -> float: ...

    @property
    def live(self) -> Numbers: ...


@dataclass(frozen=True)
class Amount:
    """Some work, counted in periods and in snapshots."""

    rows: float = 0.0
    cells: float = 0.0

    def __add__(self, other: "Amount") -> "Amount":
        return Amount(self.rows + other.rows, self.cells + other.cells)

    def __mul__(self, factor: float) -> "Amount":
        return Amount(self.rows * factor, self.cells * factor)

    def of(self, representation: str) -> float:
        return self.cells if representation == "RG" else self.rows


class MultiwayWork(NamedTuple):
    """What a pattern's multiway joins do."""

    # For each, the order in which it binds its variables.
    orders: tuple[tuple[str, ...], ...] = ()
    # The arcs that they sort into neighbour lists, and the neighbours that they look at.
    indexed: Amount = Amount()
    intersected: Amount = Amount()
    # The matches that they list a batch at a time, for a test of several variables.
    streamed: Amount = Amount()
    # How many more queries they take than the one for each edge that binary joins do.
    queries: int = 0

    def plus(self, other: "MultiwayWork") -> "MultiwayWork":
        return MultiwayWork(*map(operator.add, self, other))


@dataclass(frozen=True)
class Matches:
    """What a step's last join gives and what all its joins do, each counted in periods and in snapshots."""

    rows: float = 0.0
    cells: float = 0.0
    joined_rows: float = 0.0
    joined_cells: float = 0.0
    # The pairs of rows whose periods VE's joins compare, and the smaller sides of the joins, which are hashed.
    compared: float = 0.0
    hashed_rows: float = 0.0
    hashed_cells: float = 0.0
    # For a pattern: the order of its joins, and the cells of its matches if no repeats were dropped on the way.
    order: JoinTree | None = None
    all_cells: float = 0.0
    # For a cyclic pattern: all this again for the plan with multiway joins, which has their own work too.
    multiway: "Matches | None" = None
    multiway_work: MultiwayWork = field(default_factory=MultiwayWork)

    def last(self, representation: str) -> float:
        return self.cells if representation == "RG" else self.rows

    def joined(self, representation: str) -> float:
        return self.joined_cells if representation == "RG" else self.joined_rows

    def hashed(self, representation: str) -> float:
        return self.hashed_cells if representation == "RG" else self.hashed_rows


class TimelineSize(Protocol):
    @property
    def snapshots(self) -> float: ...


class GraphSize(Protocol):
    @property
    def timeline(self) -> TimelineSize: ...

    @property
    def changed_fraction(self) -> float: ...

    @property
    def after_death_fraction(self) -> float: ...

    @property
    def matches(self) -> Matches: ...

    @property
    def skew(self) -> float: ...

    def of(self, relation: Relation) -> RelationSize: ...

    def grouped_keys(self, relation: Relation, groups: int) -> float: ...


@dataclass(eq=False, slots=True)
class SizedGraph:
    """A graph as a step meets or leaves it. Many steps ask the same of it, so it keeps its answers."""

    schema: Schema
    size: GraphSize
    state: State
    # The rows of each relation, where they have been counted.
    counted: dict[Relation, float] = field(default_factory=dict)
    _reading: dict[Relation, list[tuple[str, float]]] = field(default_factory=dict, init=False)

    @property
    def vertices(self) -> RelationSize:
        return self.size.of(VERTICES)

    @property
    def edges(self) -> RelationSize:
        return self.size.of(EDGES)

    @property
    def vertex_misses(self) -> float:
        """The share of a kernel's looks at a vertex that miss the cache."""
        return _miss_rate(self.vertices.largest_snapshot, _CACHED_VERTICES)

    def missed_runs(self, runs: float) -> Terms:
        """The cache misses of a kernel that looks up the ends of so many runs of edges."""
        remote = _miss_rate(self.vertices.largest_snapshot**2, _LAST_CACHED_VERTICES**2)
        return {_MISSED_RUNS: runs * self.vertex_misses, _REMOTE_RUNS: runs * remote}

    def rows(self, relation: Relation) -> float:
        """The rows of a relation in its representation; for OG and HG, of the index and the rows beside it."""
        if relation not in self.counted:
            self.counted[relation] = self._estimated_rows(relation)
        return self.counted[relation]

    def reading(self, relation: Relation) -> list[tuple[str, float]]:
        """The work of reading a relation."""
        if relation not in self._reading:
            self._reading[relation] = list(_reading_terms(self, relation))
        return self._reading[relation]

    def _estimated_rows(self, relation: Relation) -> float:
        schema, graph, state = self.schema, self.size, self.state
        form, estimate = state.form(relation), graph.of(relation)
        if form is None:
            return 0.0
        unmerged = estimate.ordered_rows if form & SORTED_BY_KEY else estimate.unmerged_rows
        periods = estimate.rows if form & (MERGED | UNIQUE * estimate.overlaps) else unmerged
        periods = min(periods, max(estimate.cells, estimate.rows)) if form & UNIQUE else periods
        if state.representation == "VE":
            return periods
        if state.representation == "RG":
            return estimate.cells * (1.0 if form & UNIQUE else periods / max(1.0, estimate.rows))
        return graph.grouped_keys(relation, state.groups) + (periods if schema.properties(relation) else 0.0)

    def as_periods(self) -> "SizedGraph":
        if self.state.representation == "VE":
            return self
        return SizedGraph(self.schema, self.size, self.state._replace(representation="VE"))

    def bytes(self, relations: Iterable[Relation], *, numbered_ids: bool) -> float:
        """The memory that these relations take. With `numbered_ids`, text ids take no more than integers."""
        timing, widths = 8 if self.state.representation == "RG" else 18, _widths(self.schema, numbered_ids)
        return sum([self.rows(relation) * (timing + widths[relation]) for relation in relations])


@lru_cache(maxsize=64)
def _widths(schema: Schema, numbered_ids: bool) -> dict[Relation, int]:
    """The bytes of each relation's keys and values in a row."""
    key, found = 8 if numbered_ids or schema.id_type == types.INT else 16, {}
    for relation in RELATIONS:
        values = sum(8 if types.kind(t) in types.NUMERIC else 24 for t in schema.properties(relation).values())
        found[relation] = key * len(schema.keys(relation)) + values
    return found


class Sizes(NamedTuple):
    inputs: Sequence[SizedGraph]
    output: SizedGraph
    cores: int
    task_memory: float = math.inf

    def rows_read(self, relations: Iterable[Relation]) -> float:
        return sum(graph.rows(relation) for graph in self.inputs for relation in sorted(relations))


def full_snapshots(relation: RelationSize) -> float:
    """How many snapshots its cells would fill, if all were as large as the largest."""
    return relation.cells / max(1.0, relation.largest_snapshot)


def row_terms(sizes: Sizes, reads: Relations, writes: Relations) -> Terms:
    """The work of reading and writing the rows."""
    terms: Terms = defaultdict(float)
    for graph in sizes.inputs:
        for relation in reads & graph.state.relations:
            for name, amount in graph.reading(relation):
                terms[name] += amount
    for relation in writes:
        rows = sizes.output.rows(relation)
        terms["output_rows"] += rows
        terms["values"] += rows * len(sizes.output.schema.properties(relation))
    read = terms["vertex_rows"] + terms["edge_rows"]
    # Few rows run on one core with no exchange, however many they make. Only some are in a task at once, and very many
    # miss the cache.
    handled = max(read, terms["output_rows"])
    terms |= {"first_rows": min(handled, SERIAL_ROWS), "split": float(read > SERIAL_ROWS)}
    terms["serial_rows"] = (read <= SERIAL_ROWS) * (handled - terms["first_rows"])
    terms["task_rows"] = min(handled, sizes.cores * TASK_ROWS)
    terms[_MISSED_ROWS] = handled * _miss_rate(handled, _CACHED_ROWS)
    terms[_MISSED_VALUES] = terms["values"] * _miss_rate(terms["values"], _CACHED_ROWS)
    if any(graph.schema.id_type == types.TEXT for graph in (*sizes.inputs, sizes.output)):
        terms["text_rows"] = read + terms["output_rows"]
    return terms


def mapping_terms(sizes: Sizes, relations: Iterable[Relation]) -> Terms:
    """The work of moving the bounds of periods, where keys and values stay as they are and order plays no part."""
    rows = sizes.rows_read(relations)
    return {"clipped_rows": rows, "first_rows": min(rows, SERIAL_ROWS), "split": float(rows > SERIAL_ROWS)}


def _reading_terms(graph: SizedGraph, relation: Relation) -> Iterator[tuple[str, float]]:
    state, estimate = graph.state, graph.size.of(relation)
    rows, form = graph.rows(relation), state.form(relation) or 0
    yield "vertex_rows" if relation == VERTICES else "edge_rows", rows
    if not form & SORTED_BY_KEY:
        yield _UNSORTED_BY_KEY, rows
        if graph.schema.id_type == types.TEXT:
            yield "unordered_texts", rows * len(graph.schema.keys(relation))
    if not form & UNIQUE:
        yield "repeatable_rows", rows
    # Rows that span several snapshots leave RG out of time order, though they came in it.
    expanded = state.representation == "RG" and not form & UNIQUE
    if not form & SORTED_BY_TIME or (expanded and estimate.cells > _SPANNING * estimate.unmerged_rows):
        yield _UNSORTED_BY_TIME, rows
        yield _MISSED_TICKS, rows * _miss_rate(graph.size.timeline.snapshots, _CACHED_TICKS)
    if properties := graph.schema.properties(relation):
        yield "values", rows * len(properties)
    if state.representation in INDEXED:
        yield "runs", estimate.runs


def _miss_rate(size: float, cached: float) -> float:
    return size / (size + cached)


def summed(parts: Iterable[Terms]) -> Terms:
    total: Terms = defaultdict(float)
    for terms in parts:
        for name, amount in terms.items():
            total[name] += amount
    return total


def aggregating_terms(sizes: Sizes, relations: Relations, outputs: Callable[[Relation], Aggregates]) -> Terms:
    """The work of aggregates over all the inputs' rows of these relations."""
    representation = sizes.output.state.representation
    cells = {relation: sum(graph.size.of(relation).cells for graph in sizes.inputs) for relation in relations}
    return summed(resolve_terms(representation, outputs(r), sizes.rows_read([r]), cells[r]) for r in relations)


def resolve_terms(representation: str, outputs: Aggregates, rows: float, cells: float) -> Terms:
    """The work of aggregating at each tick: a sweep over the rows, and for a list, its items too."""
    if not outputs:
        return {}
    if representation == "RG":
        return grouping_terms(outputs, rows)
    if len(outputs) == 1 and outputs[0][1].function in ("count", "sum"):
        return {"counted_rows": rows}
    lists = tuple(output for output in outputs if output[1].function in ("set", "list"))
    return {"swept_rows": rows} | (grouping_terms(lists, (rows * max(rows, cells)) ** 0.5) if lists else {})


def grouping_terms(outputs: Aggregates, rows: float) -> Terms:
    heavy = sum(value.function not in _LIGHT_AGGREGATES for _, value in outputs)
    return {
        "queries": 1.0,
        "grouped_rows": rows,
        "aggregates": rows * len(outputs),
        "heavy_aggregates": rows * (heavy > 0),
    }
