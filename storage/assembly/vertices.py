"""The vertices of a graph whose edges say when they live."""

from functools import partial

import pyarrow as pa
import pyarrow.compute as pc

from evograph.algebra import types
from evograph.algebra.schema import ID
from evograph.engines.base import Engine, Table
from evograph.physical_ops.layouts.ve import Periods
from evograph.physical_ops.names import T0, T1, same, slot
from evograph.storage.record import Record
from evograph.storage.stores import EngineContext, LazyTable, lives

SIDE = "side"


def present(
    context: EngineContext, edges: LazyTable, listed: LazyTable | None, life: str, span: tuple[int, int]
) -> LazyTable:
    """Coalesced rows with no properties."""

    def alive(engine: Engine) -> Table:
        rows = [engine.map(partial(lives, life, span), edges(engine))]
        rows += [engine.project(listed(engine), same(["id", T0, T1]))] if listed and life == "always" else []
        return Periods(engine).compact(engine.concat(rows), ID)

    return context.stage(alive)


def described(context: EngineContext, alive: LazyTable, listed: LazyTable, label: str, record: Record) -> LazyTable:
    """With the properties of a list that has no periods."""
    query, engine = "SELECT l.id FROM l AS l ANTI JOIN r ON l.id = r.id", context.engine
    if unused := engine.count(engine.sql(query, l=listed(engine), r=alive(engine))):
        advice = "vertex_life='always' keeps them."
        record.doubt("left out", f"{label}: {unused:,} vertices have no edge, and so are never alive. {advice}")
    return context.then(alive, lambda e, table: Periods(e).attach(table, ID, listed(e), ID, "left"))


def with_side(table: pa.Table) -> pa.Table:
    """A kernel. The ids of a bipartite graph begin with their side."""
    return table.append_column(slot(SIDE), pc.utf8_slice_codeunits(table["id"].cast(types.TEXT), 0, len("src")))
