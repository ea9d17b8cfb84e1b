"""A multiway join, on either engine.

In VE the work is divided by the value of the first variable. Threads share one copy of the neighbour lists, and each of
Spark's tasks gets its own. In RG it is divided by snapshot, and a vertex is a different one in each.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from evograph.algebra.cycles import Comparison
from evograph.algebra.schema import ENDS
from evograph.algebra.time import Ints
from evograph.engines import jit
from evograph.engines.arrays import encode_dense, numbers, table_of, to_arrow
from evograph.engines.base import Engine, Kernel, Table
from evograph.engines.local import SERIAL_ROWS, LocalEngine
from evograph.physical_ops.kernels.generic_join import ABOVE, ANYWHERE, BELOW, SAME, Query, Search, tries_of
from evograph.physical_ops.kernels.periods import coalesce, periods
from evograph.physical_ops.kernels.sorting import distinct, sort_rows, starts
from evograph.physical_ops.methods.whole_graph import cores_of
from evograph.physical_ops.names import PART, SNAP, T0, T1, slot

_SIDES = {"<": BELOW, "<=": BELOW | SAME, "=": SAME, "<>": BELOW | ABOVE, ">=": SAME | ABOVE, ">": ABOVE}
# A hub can be much of the work, so threads take turns at several parts each.
_PARTS_PER_CORE = 4
# A relation of arcs: a table's number, and whether its rows are followed from `src`, and from `dst`.
_Relation = tuple[int, bool, bool]


class Atom(NamedTuple):
    """An edge of the pattern, and the number of the table of `src` and `dst` that it matches."""

    tail: str
    head: str
    table: int
    both_ways: bool


@dataclass(frozen=True)
class MultiwayJoin:
    """Each of the `variables` but the first has an atom to one before it."""

    variables: tuple[str, ...]
    atoms: tuple[Atom, ...]
    comparisons: tuple[Comparison, ...]
    kept: tuple[str, ...]

    def run(
        self, engine: Engine, arcs: Sequence[Table], reduce: Kernel | None = None, more: Sequence[Table] = ()
    ) -> Table:
        """The ids of the kept variables, and when they have a match. If all are kept, a row comes once for each tick.

        `reduce` gets each batch of those rows, and after it the tables `more`. Only what it gives is held.
        """
        tables = [*arcs, *more]
        if SNAP in arcs[0].schema.names:
            kernel = partial(self._in_snapshots, len(arcs), reduce)
            return engine.apply(kernel, *((table, [SNAP]) for table in tables), numbered=True)
        parts = cores_of(engine)
        if not isinstance(engine, LocalEngine):
            copies = [(engine.map(partial(_copies, parts), table), [PART]) for table in tables]
            return engine.apply(partial(self._in_copies, len(arcs), reduce, parts), *copies, numbered=True)
        jit.expect(rows := sum(table.num_rows for table in arcs))
        parts *= _PARTS_PER_CORE if reduce is None and rows > SERIAL_ROWS else 1
        return engine.concat(engine.each(partial(_Matches(self, arcs).of_part, reduce, more, parts), range(parts)))

    def _in_snapshots(self, count: int, reduce: Kernel | None, *tables: pa.Table) -> pa.Table:
        return _Matches(self, tables[:count]).of_part(reduce, tables[count:], 1, 0)

    def _in_copies(self, count: int, reduce: Kernel | None, parts: int, *copies: pa.Table) -> pa.Table:
        """A call may get the copies of several parts, of which one will do."""
        own = distinct(numbers(copies[0][PART])).tolist() or [0]
        tables = [table.filter(to_arrow(numbers(table[PART]) == own[0])).drop_columns([PART]) for table in copies]
        matches = _Matches(self, tables[:count])
        return pa.concat_tables(matches.of_part(reduce, tables[count:], parts, part) for part in own)

    def query(self, has_loops: Sequence[bool]) -> tuple[Query, list[_Relation]]:
        """The join as the kernel takes it, and the relations that it numbers. `has_loops` is for each table."""
        place = {name: at for at, name in enumerate(self.variables)}
        steps = []
        for tail, head, table, both_ways in self.atoms:
            forward = place[tail] < place[head]
            source, target = sorted((place[tail], place[head]))
            steps.append((target, source, (table, forward or both_ways, not forward or both_ways)))
        targets, sources, followed = zip(*sorted(set(steps)), strict=True)
        relations = sorted(set(followed))
        allowed = np.full((len(place), len(place)), ANYWHERE)
        # Comparing two values is far cheaper than searching a list for a loop that no list has.
        implied = [Comparison(atom.tail, "<>", atom.head) for atom in self.atoms if not has_loops[atom.table]]
        for left, operator, right in (*self.comparisons, *implied):
            sides = _SIDES[operator]
            allowed[place[left], place[right]] &= sides
            allowed[place[right], place[left]] &= (
                sides & SAME | ABOVE * bool(sides & BELOW) | BELOW * bool(sides & ABOVE)
            )
        query = Query(
            np.searchsorted(targets, np.arange(len(place) + 1)),
            np.array(sources),
            np.array([relations.index(each) for each in followed]),
            allowed,
            np.array([place[name] for name in self.kept]),
        )
        return query, relations


class _Matches:
    """A join, with the neighbour lists of some tables of arcs."""

    def __init__(self, join: MultiwayJoin, arcs: Sequence[pa.Table]) -> None:
        self._names = [slot("id", name) for name in join.kept]
        self._lists_all = len(join.kept) == len(join.variables)
        self._ids = encode_dense(*(table[end] for table in arcs for end in ENDS))
        ends, vertices = self._ids.arrays, self._ids.size
        # In RG, the id's code for each vertex of each snapshot.
        self._code_of: Ints | None = None
        if SNAP in arcs[0].column_names:
            snapshots = [numbers(table[SNAP]) for table in arcs]
            times = [(each, each + 1) for each in snapshots]
            ends, self._code_of = _numbered_by_snapshot([each for each in snapshots for _ in ENDS], ends)
            vertices = len(self._code_of)
        else:
            times = [periods(table) for table in arcs]
        src, dst = ends[::2], ends[1::2]
        query, relations = join.query([bool((tails == heads).any()) for tails, heads in zip(src, dst, strict=True)])
        rows = [
            [(src[at], dst[at], *times[at])] * forward + [(dst[at], src[at], *times[at])] * backward
            for at, forward, backward in relations
        ]
        self._search = Search(vertices, tries_of(vertices, rows), query)

    def of_part(self, reduce: Kernel | None, more: Sequence[pa.Table], parts: int, part: int) -> pa.Table:
        batches: Iterable[pa.Table] = map(self._table, self._search.batches(part, parts))
        if reduce is not None:
            # Each call reads all of `more`, so it gets as many rows of matches.
            enough = max(SERIAL_ROWS, sum(table.num_rows for table in more))
            batches = (reduce(batch, *more) for batch in _gathered(batches, enough))
        if found := list(batches):
            return pa.concat_tables(found)
        nothing = self._table([np.empty(0, np.int64)] * (len(self._names) + 2))
        return nothing if reduce is None else reduce(nothing, *(table.slice(0, 0) for table in more))

    def _table(self, columns: Sequence[Ints]) -> pa.Table:
        *vertices, start, end = columns
        if self._code_of is not None:
            vertices = [self._code_of[each] for each in vertices]
        ids = dict(zip(self._names, map(self._ids.decode, vertices), strict=True))
        if self._code_of is not None:
            return table_of({**ids, SNAP: start})
        rows = table_of({**ids, T0: start, T1: end})
        return rows if self._lists_all else coalesce(self._names, rows)


def _numbered_by_snapshot(snapshots: Sequence[Ints], ids: Sequence[Ints]) -> tuple[list[Ints], Ints]:
    """Columns of ids as the numbers of (snapshot, id) in their order, and the id that each number has. One sort."""
    columns = [np.concatenate(snapshots), np.concatenate(ids)]
    *columns, rows = sort_rows([*columns, np.arange(len(columns[0]))], by=2)
    is_new, numbered = starts(columns), np.empty(len(rows), np.int64)
    numbered[rows] = np.cumsum(is_new) - 1
    return np.split(numbered, np.cumsum([len(each) for each in ids[:-1]])), columns[1][is_new]


def _gathered(batches: Iterable[pa.Table], rows: int) -> Iterator[pa.Table]:
    """The batches, put together until they have so many rows."""
    waiting: list[pa.Table] = []
    for batch in batches:
        waiting.append(batch)
        if sum(table.num_rows for table in waiting) >= rows:
            yield pa.concat_tables(waiting)
            waiting = []
    if waiting:
        yield pa.concat_tables(waiting)


def _copies(parts: int, rows: pa.Table) -> pa.Table:
    return pa.concat_tables(rows.append_column(PART, to_arrow(np.full(rows.num_rows, part))) for part in range(parts))
