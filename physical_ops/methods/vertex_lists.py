"""Adding the columns of a list of vertices to a graph."""

from collections.abc import Mapping

from evograph.algebra.operators.vertex_lists import JoinVertices
from evograph.algebra.schema import ID, ONLY_VERTICES, VERTICES, Relation, Relations
from evograph.engines.base import Engine
from evograph.physical_ops.dataset import UNIQUE, Dataset, Forms
from evograph.physical_ops.layouts.base import identity
from evograph.physical_ops.layouts.ve import Periods
from evograph.physical_ops.method import Method, Step, Task
from evograph.physical_ops.names import same, slots
from evograph.physical_ops.work import Sizes, Terms


class _JoinVertices(Method[JoinVertices]):
    ends_by_key = True

    def requires(self, task: Task[JoinVertices]) -> Mapping[Relation, int]:
        return {VERTICES: UNIQUE}

    def provides(self, task: Task[JoinVertices]) -> Forms:
        return {VERTICES: UNIQUE}

    def reads(self, task: Task[JoinVertices]) -> Relations:
        return ONLY_VERTICES

    def run(self, step: Step[JoinVertices], engine: Engine, graph: Dataset, listed: Dataset) -> Dataset:
        added, ours, theirs = slots(step.node.names), graph.rows[VERTICES], listed.rows[VERTICES]
        ours = engine.project(ours, same(name for name in ours.schema.names if name not in added))
        theirs = engine.project(theirs, identity(theirs, [*ID, *added]))
        return Dataset({**graph.rows, VERTICES: Periods(engine).attach(ours, ID, theirs, ID, "left")})

    def work(self, step: Step[JoinVertices], sizes: Sizes) -> Terms:
        return super().work(step, sizes) | {"joined_rows": sizes.output.rows(VERTICES)}


METHODS = [_JoinVertices(JoinVertices, "VE", "join_vertices")]
