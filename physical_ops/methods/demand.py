"""Keeping only the vertices, or the ticks, that are asked for."""

import math
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import pyarrow as pa

from evograph.algebra import limits
from evograph.algebra.expressions import Call, Column, Expr, Literal
from evograph.algebra.logical import is_empty
from evograph.algebra.operators.demand import Restrict, Spans
from evograph.algebra.regions import EVERYTHING, NOTHING
from evograph.algebra.schema import EDGES, ENDS, ID, VERTICES, Relation
from evograph.algebra.time import Ints
from evograph.engines.base import Engine, Table
from evograph.physical_ops.dataset import SORTED_BY_TIME, Dataset, Forms
from evograph.physical_ops.kernels.periods import expand, periods, with_periods
from evograph.physical_ops.kernels.sorting import permute
from evograph.physical_ops.layouts.ve import Periods
from evograph.physical_ops.method import Method, Step, Task
from evograph.physical_ops.names import same
from evograph.physical_ops.semi_joins import distinct_ids, semi_join
from evograph.physical_ops.sql.evaluate import evaluate
from evograph.physical_ops.work import TIME_ONLY, Sizes, Terms, mapping_terms


class _Restrict(Method[Restrict]):
    """A breadth-first search from the seeds, with one pass over the edges for each hop."""

    time_only = TIME_ONLY | {"probed_rows"}

    def requires(self, task: Task[Restrict]) -> Mapping[Relation, int]:
        return {}

    def provides(self, task: Task[Restrict]) -> Forms:
        """Vertices that follow from the edges have no form."""
        return task.inputs[0].forms(task.computes)

    def run(self, step: Step[Restrict], engine: Engine, data: Dataset, *listed: Dataset) -> Dataset:
        node, region, rows = step.node, step.node.region, dict(data.rows)
        near, cuts_vertices = _seeds(engine, node, data, listed), VERTICES in rows and region.vertices != EVERYTHING
        for hop in range(math.ceil(region.edges)):
            rows[EDGES] = engine.hold(semi_join(engine, engine.hold(data.rows[EDGES]), ENDS, near, needs_all=False))
            if hop + 0.5 < region.edges or cuts_vertices:
                near = distinct_ids(engine, [(near, "id"), *((rows[EDGES], end) for end in ENDS)])
        if EDGES in rows and region.edges == NOTHING:
            rows[EDGES] = engine.project(rows[EDGES], same(rows[EDGES].schema.names), "FALSE")
        elif EDGES in rows and region.edges % 1 == 0:
            rows[EDGES] = semi_join(engine, data.rows[EDGES], ENDS, near, needs_all=True)
        if cuts_vertices:
            rows[VERTICES] = semi_join(engine, rows[VERTICES], ID, near, needs_all=True)
        elif node.is_implied and VERTICES in step.computes:
            rows[VERTICES] = Periods(engine).ends(rows[EDGES])
        return Dataset(rows)

    def work(self, step: Step[Restrict], sizes: Sizes) -> Terms:
        graph, passes = sizes.inputs[0], max(0, math.floor(step.node.region.edges) + 1)
        probed = (
            2 * passes * graph.rows(EDGES)
            + graph.rows(VERTICES)
            + sum(each.rows(VERTICES) for each in sizes.inputs[1:])
        )
        made = sum(map(sizes.output.rows, step.computes))
        return {"probed_rows": probed, "output_rows": made, "rounds": passes + 1.0}


def _seeds(engine: Engine, node: Restrict, data: Dataset, listed: Sequence[Dataset]) -> Table:
    if node.test is None:
        return distinct_ids(engine, [(listed[0].rows[VERTICES], "id")])
    if (named := _named_ids(node.test)) is not None:
        return engine.adopt(pa.table({"id": pa.array(named, node.schema.id_type)}))
    columns = [(data.rows[VERTICES], "id")] if VERTICES in data.rows else [(data.rows[EDGES], end) for end in ENDS]
    ids = (engine.project(engine.hold(table), {"id": column}) for table, column in columns)
    return distinct_ids(engine, [(evaluate(engine, each, same(ID), node.test), "id") for each in ids])


def _named_ids(test: Expr) -> list[object] | None:
    """The ids of a test such as `id = 7` or `id IN (7, 8)`, which need no search."""
    match test:
        case Call(function="=" | "in", args=(Column() as column, *values)):
            named = [value.value for value in values if isinstance(value, Literal) and value.type == column.type]
            return list(set(named) - {None}) if len(named) == len(values) else None
    return None


class _Spans(Method[Spans]):
    transfer = "narrow"

    def requires(self, task: Task[Spans]) -> Mapping[Relation, int]:
        return {}

    def provides(self, task: Task[Spans]) -> Forms:
        return task.inputs[0].forms(task.computes, without=SORTED_BY_TIME)

    def run(self, step: Step[Spans], engine: Engine, data: Dataset) -> Dataset:
        opens, closes = span_bounds(step.node)
        return Dataset({r: engine.map(partial(clip_to_spans, opens, closes), table) for r, table in data.rows.items()})

    def work(self, step: Step[Spans], sizes: Sizes) -> Terms:
        return mapping_terms(sizes, step.reads) | {"output_rows": sum(map(sizes.output.rows, step.computes))}


def span_bounds(node: Spans) -> tuple[Ints, Ints]:
    """The first tick of each span, and the one after its last."""
    far = 2 * limits.TICK
    spans = [span for span in node.spans if not is_empty(span)]
    opens = np.array([-far if start is None else min(max(start, -far), far) for start, _ in spans], np.int64)
    return opens, np.array([far if end is None else min(max(end, -far), far) for _, end in spans], np.int64)


def clip_to_spans(opens: Ints, closes: Ints, table: pa.Table) -> pa.Table:
    """A piece of each row for each span that it meets, in the rows' order. O(rows * log spans), plus the pieces."""
    start, end = periods(table)
    first = closes.searchsorted(start, "right")
    rows, spans = expand(first, np.maximum(first, opens.searchsorted(end)))
    start, end = permute([start, end], rows)
    return with_periods(table, rows, np.maximum(start, opens[spans]), np.minimum(end, closes[spans]))


METHODS = [_Restrict(Restrict, "VE", "restrict"), _Spans(Spans, "VE", "spans")]
