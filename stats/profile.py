"""What the planner learns of a source, in one pass over each relation. Only samples reach the driver."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyarrow as pa

from evograph.algebra.schema import EDGES, KEYS, VERTICES, Relation
from evograph.algebra.time import Ints
from evograph.engines.arrays import numbers, plain, table_of, take
from evograph.engines.base import Engine, Table
from evograph.physical_ops.kernels.periods import periods
from evograph.physical_ops.kernels.sorting import distinct, in_order, starts
from evograph.physical_ops.names import T0, T1
from evograph.stats.hashing import HASH_RANGE, as_integers, key_hashes, smallest
from evograph.stats.sample import KEY, LOAD, WEIGHT, Sample

SAMPLE_KEYS = 1024
# Keys with long histories are thinned to about this many rows, so that planning stays fast.
SAMPLE_ROWS = 6000
FEWEST_KEYS = 64
KEPT_TICKS = 4096


@dataclass(frozen=True, eq=False)
class Profile:
    vertices: Sample
    edges: Sample
    stored_rows: Mapping[Relation, int]
    # Period bounds, the first and the last among them; all of them unless there are more than KEPT_TICKS.
    ticks: Ints
    tick_count: float
    # The mean squared degree over the squared mean degree, across the whole timeline.
    skew: float
    edges_in_time_order: bool = False

    @property
    def timeline(self) -> Ints | None:
        return self.ticks if len(self.ticks) == self.tick_count else None


def pack_table(table: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return bytes(sink.getvalue())


def unpack_table(data: bytes) -> pa.Table:
    return pa.ipc.open_stream(data).read_all()


def profile(engine: Engine, edges: Table, vertices: Table | None, life: str = "active") -> Profile:
    """Without `vertices`, they are derived from the edges as `vertex_life=life` says."""
    hashed: dict[int, Ints] = {}
    found = {EDGES: engine.collect(engine.map(partial(_sketch, KEYS[EDGES], hashed), edges))}
    if vertices is not None:
        found[VERTICES] = engine.collect(engine.map(partial(_sketch, KEYS[VERTICES], hashed), vertices))
    ticks, tick_count = _ticks(pa.concat_tables(part.select(["ticks", "ticks_bound"]) for part in found.values()))
    stored = {relation: int(numbers(part["count"]).sum()) for relation, part in found.items()}
    ends = _gather(found[EDGES], "ends", _ends_of(edges.schema.empty_table(), {}))
    if vertices is not None:
        people = _gather(found[VERTICES], "rows", _keyed(KEYS[VERTICES], vertices.schema.empty_table(), {}))
    else:
        start = np.full(len(ends), ticks[0]) if life == "always" and len(ends) else ends.start
        end = np.full(len(ends), ticks[-1]) if life != "active" and len(ends) else ends.end
        people, stored[VERTICES] = replace(ends, start=start, end=end), 2 * stored[EDGES]
    links = _thinned(_gather(found[EDGES], "rows", _keyed(KEYS[EDGES], edges.schema.empty_table(), {})).merged())
    owners, counts = ends.key[starts([ends.key])], np.add.reduceat(ends.load, np.flatnonzero(starts([ends.key])))
    shares = counts / max(1, 2 * stored[EDGES])
    people = _thinned(people.merged())
    at = np.minimum(np.searchsorted(owners, people.key), len(owners) - 1)
    load = np.where(owners[at] == people.key, shares[at], 0.0) if len(owners) else np.zeros(len(people))
    skew, timely = _skew(links, ends.keys, shares), bool(numbers(found[EDGES]["timely"]).all())
    return Profile(replace(people, load=load), links, stored, ticks, tick_count, skew, timely)  # type: ignore[arg-type]


def _sketch(keys: Sequence[str], hashed: dict[int, Ints], table: pa.Table) -> pa.Table:
    """One row that sums up a batch."""
    ticks = distinct(np.concatenate([distinct(side) for side in periods(table)]))
    kept, ticks_bound = smallest(key_hashes([ticks]), KEPT_TICKS)
    columns = {key: as_integers(table[key], hashed) for key in keys}
    samples = {
        "rows": _keyed(keys, table, columns),
        **({"ends": _ends_of(table, columns)} if len(keys) == 2 else {}),
    }
    summary: dict[str, object] = {"count": table.num_rows, "ticks_bound": ticks_bound}
    summary["timely"] = in_order(periods(table)[:1])
    summary["ticks"] = np.concatenate([ticks[:1], ticks[-1:], ticks[kept]]).tobytes()
    for name, (rows, bound) in samples.items():
        summary |= {name: pack_table(rows), f"{name}_bound": bound}
    return pa.Table.from_pylist([summary])


def _keyed(keys: Sequence[str], table: pa.Table, columns: Mapping[str, Ints]) -> tuple[pa.Table, int]:
    hashes = key_hashes([columns[key] if columns else as_integers(table[key]) for key in keys])
    rows, bound = smallest(hashes, SAMPLE_KEYS)
    ones = np.ones(len(rows))
    return plain(table_of({KEY: hashes[rows], WEIGHT: ones, LOAD: ones, **take(table, rows)})), bound


def _ends_of(edges: pa.Table, columns: Mapping[str, Ints]) -> tuple[pa.Table, int]:
    """The lives of sampled vertices, as their edges give them. `LOAD` counts the edge ends behind each row."""
    sides = [
        _keyed(
            ["id"], table_of({"id": edges[end], T0: edges[T0], T1: edges[T1]}), {"id": columns[end]} if columns else {}
        )
        for end in KEYS[EDGES]
    ]
    bound = min(side_bound for _, side_bound in sides)
    ends = Sample.from_table(pa.concat_tables(rows for rows, _ in sides))
    ends = ends.where(ends.key < bound)
    lives = ends.merged()
    counts = np.zeros(len(lives))
    counts[starts([lives.key])] = np.unique(ends.key, return_counts=True)[1]
    return replace(lives, load=counts).to_table(), bound


def _gather(sketches: pa.Table, name: str, empty: tuple[pa.Table, int]) -> Sample:
    """Merge the batches' samples. The result is in key order, and not yet coalesced."""
    tables = [unpack_table(data) for data in sketches[name].to_pylist()] or [plain(empty[0])]
    sample = Sample.from_table(pa.concat_tables(table.cast(tables[0].schema) for table in tables))
    bound = int(numbers(sketches[f"{name}_bound"]).min(initial=HASH_RANGE))
    bound = min(bound, smallest(sample.key, SAMPLE_KEYS)[1])
    rows = np.flatnonzero(sample.key < bound)
    return sample.take(rows[np.argsort(sample.key[rows], kind="stable")]).scaled(HASH_RANGE / bound)


def _thinned(sample: Sample) -> Sample:
    heads = np.flatnonzero(starts([sample.key]))
    keys = max(FEWEST_KEYS, int(np.searchsorted(heads, SAMPLE_ROWS)))
    return sample if keys >= len(heads) else sample.take(np.arange(heads[keys])).scaled(len(heads) / keys)


def _ticks(sketches: pa.Table) -> tuple[Ints, float]:
    ticks = distinct(np.frombuffer(b"".join(sketches["ticks"].to_pylist()), np.int64))
    hashes = key_hashes([ticks])
    bound = min(int(numbers(sketches["ticks_bound"]).min(initial=HASH_RANGE)), smallest(hashes, KEPT_TICKS)[1])
    if bound == HASH_RANGE:
        return ticks, len(ticks)
    kept = np.union1d(ticks[hashes < bound], ticks[[0, -1]])
    return kept, max(len(kept) + 0.5, len(kept) * HASH_RANGE / bound)


def _skew(edges: Sample, vertex_count: float, shares: np.ndarray) -> float:
    """A sample of vertices misses the hubs, but a sample of edges meets them again and again."""
    by_vertices = float(np.mean(shares**2) / np.mean(shares) ** 2) if len(shares) else 1.0
    links = edges.where(starts([edges.key]))
    if len(links) < 2:
        return by_vertices
    _, counts = np.unique(np.concatenate([as_integers(links.values[end]) for end in KEYS[EDGES]]), return_counts=True)
    collisions = float((counts * (counts - 1)).sum()) / (2 * len(links) * (2 * len(links) - 1))
    return max(by_vertices, collisions * vertex_count)
