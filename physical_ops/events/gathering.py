"""Running a search on all cores, and keeping what it finds: all rows, the first few, or only their number."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pyarrow as pa

from evograph.algebra.errors import DataError, LimitError
from evograph.algebra.operators.events import Listing
from evograph.algebra.tables import COUNT
from evograph.algebra.time import Ints
from evograph.engines import budget, forking, machine
from evograph.engines.arrays import one_row
from evograph.engines.budget import OverBudgetError
from evograph.engines.local import LocalEngine
from evograph.physical_ops.events.routes import Stage
from evograph.physical_ops.events.search import Search
from evograph.physical_ops.names import slot

# Once the rows take this share of the memory, all are counted before more are kept; and they may take this share.
_DOUBTFUL_SHARE, _RESULT_SHARE = 0.05, 0.8
# A batch of first edges is dealt out in so many pieces, unless they would be smaller than this.
_PIECES, _LEAST_PIECE = 4, 256


class _Harvest:
    """What all threads have found. They stop at so many rows or bytes."""

    def __init__(self, most_rows: float, most_bytes: float = math.inf) -> None:
        self.tables, self.rows, self.bytes = list[pa.Table](), 0, 0
        self._most_rows, self._most_bytes, self._lock = most_rows, most_bytes, forking.Lock()
        self.is_over = most_rows <= 0

    def add(self, found: pa.Table | int) -> None:
        with self._lock:
            if isinstance(found, pa.Table):
                self.tables.append(found)
                self.bytes += found.nbytes
            self.rows += found.num_rows if isinstance(found, pa.Table) else found
            self.is_over |= self.rows >= self._most_rows or self.bytes > self._most_bytes


def gathered(engine: LocalEngine, search: Search, threads: int) -> pa.Table:
    node = search.route.node
    limit = math.inf if node.limit is None else node.limit
    if node.only_counts:
        return count_table(_run(engine, search, threads, _Harvest(limit), only_counts=True).rows)
    room = free_bytes()
    found = _run(engine, search, threads, _Harvest(limit, _DOUBTFUL_SHARE * room), only_counts=False)
    if found.is_over and found.rows < limit:
        fitting = int(_RESULT_SHARE * room * found.rows / found.bytes)
        found.tables.clear()
        if limit > fitting and _run(engine, search, threads, _Harvest(fitting + 1), only_counts=True).is_over:
            raise too_large(node, fitting)
        found = _run(engine, search, threads, _Harvest(limit), only_counts=False)
    return engine.concat(found.tables or [search.route.table(engine, search.values, None)])


def _run(engine: LocalEngine, search: Search, threads: int, found: _Harvest, *, only_counts: bool) -> _Harvest:
    pieces, lock = _first_edges(search), forking.Lock()

    def work(_: int) -> None:
        try:
            with LocalEngine(threads=1) as own:
                while not found.is_over:
                    with lock:
                        piece = next(pieces, None)
                    if piece is None:
                        return
                    for each in search.below(own, *piece, only_counts=only_counts):
                        found.add(each)
                        if found.is_over:
                            return
        except BaseException:
            found.is_over = True
            raise

    engine.each(work, range(threads))
    return found


def _first_edges(search: Search) -> Iterator[tuple[Stage, Ints]]:
    origins = search.route.origins(search.events)
    for stage in search.route.following(None):
        for batch in search.extended(stage, origins):
            pieces = np.array_split(batch, max(1, min(_PIECES, len(batch) // _LEAST_PIECE)))
            yield from ((stage, piece) for piece in pieces)


def count_table(count: int) -> pa.Table:
    if count >= 2**63:
        raise DataError(f"The count, about {count:.1e}, does not fit in 64 bits. Take a slice, or a shorter within=.")
    return one_row({slot(COUNT): count})


def free_bytes() -> float:
    """What the run may still take. A task on Spark has no budget, and shares its machine with one for each core."""
    own = budget.current()
    return machine.free_memory() / machine.cores() if own is None else max(0.0, own.ceiling - own.used())


@contextmanager
def suggesting(node: Listing) -> Iterator[None]:
    """For a step that cannot run in parts, and whose result is most of what it holds."""
    try:
        yield
    except OverBudgetError:
        if node.only_counts:
            raise
        raise too_large(node) from None


def too_large(node: Listing, rows: int | None = None) -> LimitError:
    own = budget.current()
    limit = f"the {'budget' if own.given else 'free memory'}, {machine.show_bytes(own.limit)}" if own else "a task"
    size = "more rows than" if rows is None else f"more than {rows:,} rows, which is all that"
    return LimitError(f"{node.title} finds {size} fit in {limit}. {node.way_out}")
