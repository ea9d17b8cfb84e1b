"""Reading, counting and cutting short any table, and handing on the results of several queries."""

from collections.abc import Mapping

import pyarrow as pa
import pyarrow.compute as pc

from evograph.algebra.schema import RELATIONS, Relation
from evograph.algebra.tables import COUNT, ROWS, Count, Limit, ReadTable
from evograph.algebra.together import Together
from evograph.engines.arrays import one_row
from evograph.engines.base import Engine, Table
from evograph.physical_ops.dataset import MERGED, Dataset
from evograph.physical_ops.method import Step, TableMethod, Task
from evograph.physical_ops.names import slot
from evograph.physical_ops.source import table_store_of
from evograph.physical_ops.work import Sizes, Terms

# Spark's LIMIT takes a 32-bit integer.
_LARGEST_LIMIT = 2**31 - 1


class _ReadTable(TableMethod[ReadTable]):
    transfer = "scan"

    def rows(self, step: Step[ReadTable], engine: Engine) -> Table:
        return table_store_of(step.node.source).read(engine)

    def work(self, step: Step[ReadTable], sizes: Sizes) -> Terms:
        return {}


class _Count(TableMethod[Count]):
    transfer = "narrow"

    def rows(self, step: Step[Count], engine: Engine, data: Dataset) -> Table:
        table = data.rows[ROWS]
        if step.node.adds_up:
            return engine.adopt(_total(engine.collect(engine.map(_total, table))))
        return engine.adopt(one_row({slot(COUNT): engine.count(table)}))

    def work(self, step: Step[Count], sizes: Sizes) -> Terms:
        return {}


class _Limit(TableMethod[Limit]):
    transfer = "narrow"

    def rows(self, step: Step[Limit], engine: Engine, data: Dataset) -> Table:
        table, count = data.rows[ROWS], step.node.count
        if isinstance(table, pa.Table):
            return table.slice(0, min(count, table.num_rows))
        if count > _LARGEST_LIMIT and engine.count(engine.hold(table)) <= count:
            return table
        return engine.sql(f"SELECT * FROM input LIMIT {count}", input=table)

    def work(self, step: Step[Limit], sizes: Sizes) -> Terms:
        return {}


class _Together(TableMethod[Together]):
    transfer = "narrow"

    def requires(self, task: Task[Together]) -> Mapping[Relation, int]:
        return dict.fromkeys(RELATIONS, MERGED)

    def run(self, step: Step[Together], engine: Engine, *inputs: Dataset) -> Dataset:
        return Dataset({}, parts=tuple(map(Dataset.only, inputs, step.node.wanted)))

    def work(self, step: Step[Together], sizes: Sizes) -> Terms:
        return {}


def _total(counts: pa.Table) -> pa.Table:
    return one_row({slot(COUNT): pc.sum(counts[slot(COUNT)]).as_py() or 0})


METHODS = [
    _ReadTable(ReadTable, "VE", "read_table"),
    _Count(Count, "VE", "count"),
    _Limit(Limit, "VE", "limit"),
    _Together(Together, "VE", "together"),
]
