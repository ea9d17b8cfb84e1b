"""The steps that every loader shares, from raw edges and vertices to a store."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import PurePath

import pyarrow as pa

from evograph.algebra import types
from evograph.algebra.aggregates import aggregates
from evograph.algebra.binder import Scope
from evograph.algebra.errors import QueryError, warn
from evograph.algebra.expressions import Aggregates, columns
from evograph.algebra.schema import EDGES, KEYS, PERIOD, VERTICES, Relation, Schema
from evograph.engines.arrays import table_of, take
from evograph.engines.base import Engine, Table
from evograph.physical_ops.dataset import COALESCED, RAW
from evograph.physical_ops.names import T0, T1, same
from evograph.physical_ops.ve.layout import Periods
from evograph.storage import soundness
from evograph.storage.lifetimes import Lifetimes, replayed
from evograph.storage.reading import Part, readers
from evograph.storage.stores import Recipe, RowsStore, Site, given, lives, site
from evograph.storage.text_ids import with_one_dictionary
from evograph.storage.times import TimeReader
from evograph.storage.typed_rows import TypedRows, typed_rows


@dataclass(frozen=True)
class Merging:
    """What becomes of edge rows that share a pair and a tick."""

    named: Mapping[str, str] | None
    others: str
    warn_of_drops: bool


@dataclass(frozen=True)
class Loading:
    times: TimeReader
    directed: bool = True
    duration: int | None = 1
    inclusive_end: bool = False
    # None refuses rows that conflict.
    merging: Merging | None = None
    vertex_life: str = "active"
    skip_bad_rows: bool = False
    decimal: str | None = None


def assemble(edges: Part, vertices: Part | None, loading: Loading) -> RowsStore:
    parts = [edges] if vertices is None else [edges, vertices]
    with site(next((part.raw.session for part in parts if part.raw.session is not None), None)) as here:
        row_readers = readers(here, parts, loading.times, loading.decimal)
        typed = [
            typed_rows(here, *pair, skip_bad_rows=loading.skip_bad_rows)
            for pair in zip(parts, row_readers, strict=True)
        ]
        is_log, times = "action" in edges.roles, row_readers[0].times
        lifetimes = Lifetimes(times, loading.duration, loading.inclusive_end, loading.directed)
        span = lifetimes.span(typed, events="time" in edges.roles and not is_log)
        for part, rows in zip(parts, typed, strict=True):
            _warn_of_times(part, rows, lifetimes)
        schema = Schema(
            times.resolution, bool(loading.directed), row_readers[0].id_type, edges=row_readers[0].property_types
        )
        outputs = _edge_aggregates(schema, loading.merging)
        recipes = [replayed(here, typed[0].recipe, lifetimes, edges.raw.label) if is_log else typed[0].recipe]
        recipes = [here.mapped(recipes[0], partial(lifetimes.periods, span, bool(outputs)))]
        recipes += [here.mapped(rows.recipe, partial(lifetimes.periods, span, False)) for rows in typed[1:]]
        if schema.id_type == types.TEXT and here.session is None:
            recipes = _numbered_ids(here.engine, [recipe(here.engine) for recipe in recipes])

        schema, links = _sound_edges(here, recipes[0], schema, outputs, loading.merging, edges.raw.label)
        relations: dict[Relation, tuple[Recipe, int]] = {EDGES: links}
        # Edges that never die keep their ends alive from the first on.
        endless = "time" in edges.roles and loading.duration is None and loading.vertex_life == "since_first"
        life = "active" if endless else loading.vertex_life
        if vertices is not None:
            schema = replace(schema, vertices=row_readers[1].property_types)
            listed = soundness.without_conflicts(here, recipes[1], schema, VERTICES, vertices.raw.label)
            if vertices.roles.keys() & {"start", "end"}:
                relations[EDGES] = soundness.within_ends(here, links[0], listed, edges.raw.label), links[1]
                relations[VERTICES] = listed, COALESCED
            else:
                relations[VERTICES] = _described(here, links[0], listed, life, span, vertices.raw.label), COALESCED
        name = (
            edges.raw.label.removeprefix("the ")
            if edges.raw.label.startswith("the ")
            else PurePath(edges.raw.label).name
        )
        return RowsStore(name, schema, relations, here.session, life, span)


def _warn_of_times(part: Part, rows: TypedRows, lifetimes: Lifetimes) -> None:
    label = part.raw.label
    if rows.instantaneous and not lifetimes.inclusive_end:
        warn(
            f"{label}: {rows.instantaneous:,} row(s) end when they start, so they are never alive. "
            "inclusive_end=True keeps them."
        )
    latest = rows.last_start if rows.last_end is None else rows.last_end
    if rows.first is None or latest is None or any(types.kind(part.type_of(r)) in types.TEMPORAL for r in part.roles):
        return
    if advice := lifetimes.times.doubt(rows.first, latest):
        warn(f"{label}: the times were read as epoch seconds, so all lie in 1970. {advice}")


def _edge_aggregates(schema: Schema, merging: Merging | None) -> Aggregates:
    if merging is None:
        return ()
    scope = Scope({"": schema.columns(EDGES)}, schema.resolution)
    outputs = aggregates(merging.named, merging.others, scope, EDGES, "operator")
    if any(column.name in PERIOD for column in columns(*(value for _, value in outputs))):
        raise QueryError("A loader's aggregates read the file's columns; periods can be read once the graph is loaded.")
    return outputs


def _sound_edges(
    here: Site, rows: Recipe, schema: Schema, outputs: Aggregates, merging: Merging | None, label: str
) -> tuple[Schema, tuple[Recipe, int]]:
    if merging is None and schema.edges:
        return schema, (soundness.without_conflicts(here, rows, schema, EDGES, label), COALESCED)
    schema = replace(schema, edges={name: value.type for name, value in outputs})
    if merging is None or not outputs:
        # Left as they come: many plans need no coalescing here, and the planner decides.
        return schema, (here.then(rows, lambda engine, table: engine.project(table, same([*KEYS[EDGES], T0, T1]))), RAW)
    watched = [name for name, _ in outputs if merging.warn_of_drops and name not in (merging.named or ())]
    return schema, (soundness.resolved(here, rows, outputs, watched, label), COALESCED)


def _numbered_ids(engine: Engine, tables: list[pa.Table]) -> list[Recipe]:
    places = [(at, name) for at in range(len(tables)) for name in KEYS[VERTICES if at else EDGES]]
    numbered = with_one_dictionary(engine, [tables[at][name] for at, name in places])
    columns = [take(table, None) for table in tables]
    for (at, name), column in zip(places, numbered, strict=True):
        columns[at][name] = column
    return [given(table_of(each)) for each in columns]


def _described(here: Site, edges: Recipe, listed: Recipe, life: str, span: tuple[int, int], label: str) -> Recipe:
    """Vertices that live as `life` says, with the properties of a list that has no periods."""

    def alive(engine: Engine) -> Table:
        rows = [engine.map(partial(lives, life, span), edges(engine))]
        rows += [engine.project(listed(engine), same(["id", T0, T1]))] if life == "always" else []
        return Periods(engine).compact(engine.concat(rows), KEYS[VERTICES])

    present, engine = here.stage(alive), here.engine
    query = "SELECT l.id FROM l AS l ANTI JOIN r ON l.id = r.id"
    unused = engine.count(engine.sql(query, l=listed(engine), r=present(engine)))
    if unused:
        warn(f"{label}: {unused:,} vertices have no edge, and so are never alive. vertex_life='always' keeps them.")
    return here.then(
        present, lambda e, table: Periods(e).attach(table, KEYS[VERTICES], listed(e), KEYS[VERTICES], "left")
    )
