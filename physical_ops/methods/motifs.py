"""Counting temporal motifs."""

from collections.abc import Mapping

import pyarrow as pa

from evograph.algebra.operators.motifs import Motifs
from evograph.algebra.schema import EDGES, Relation
from evograph.algebra.tables import ROWS
from evograph.engines.base import Engine, Table
from evograph.physical_ops.dataset import Dataset
from evograph.physical_ops.events import dividing
from evograph.physical_ops.events.dividing import RANGE_ROWS, Share, answered, has_events
from evograph.physical_ops.events.motif_counts import BYTES_PER_EVENT, added_up, motif_counts, no_motifs
from evograph.physical_ops.method import Step, TableMethod, Task
from evograph.physical_ops.work import NEIGHBOUR_VISITS, TIME_ONLY, Sizes, Terms


class _Motifs(TableMethod[Motifs]):
    time_only = TIME_ONLY | {NEIGHBOUR_VISITS}

    def requires(self, task: Task[Motifs]) -> Mapping[Relation, int]:
        return {}

    def rows(self, step: Step[Motifs], engine: Engine, data: Dataset) -> Table:
        node = step.node
        counts = answered(engine, node, data, step.inputs[0].edges or 0, _answer, (0, node.within))
        if not dividing.is_divided(engine):
            return counts
        if node.per_vertex:
            return engine.apply(added_up, (counts, ["id"]))
        return engine.apply(added_up, (engine.concat([counts, engine.adopt(no_motifs(node))]), ()))

    def work(self, step: Step[Motifs], sizes: Sizes) -> Terms:
        """Triangles take at most the pairs' arboricity for each event, which is taken to be the root of the degree."""
        rows, vertices = sizes.inputs[0].rows(EDGES), sizes.inputs[0].size.grouped_keys("vertices", 1)
        return {
            "edge_rows": 0.0 if has_events(step.node) else rows,
            "swept_rows": rows,
            NEIGHBOUR_VISITS: rows * (rows / max(1.0, vertices)) ** 0.5 * (1 + step.node.per_vertex),
            "output_rows": sizes.output.rows(ROWS),
        }

    def task_bytes(self, sizes: Sizes) -> float:
        return BYTES_PER_EVENT * min(RANGE_ROWS, sizes.inputs[0].rows(EDGES))


def _answer(node: Motifs, share: Share) -> pa.Table:
    return motif_counts(share.engine, node, share.events, share.owned, share.threads)


METHODS = [_Motifs(Motifs, "VE", "motifs")]
