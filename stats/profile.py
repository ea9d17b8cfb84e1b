"""What the planner learns of a source, in one pass over each relation. Only samples reach the driver."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from evograph.algebra.schema import EDGES, ENDS, ID, VERTICES, Relation, Schema
from evograph.algebra.time import Ints
from evograph.engines.arrays import numbers, one_row, plain, table_of, take, to_arrow, whole
from evograph.engines.base import Engine, Table
from evograph.physical_ops.kernels.periods import merge, periods
from evograph.physical_ops.kernels.sorting import distinct, in_order, order_by, permute, starts
from evograph.physical_ops.names import key_slots
from evograph.stats.hashing import HASH_RANGE, Smallest, as_integers, bound_of, key_hashes
from evograph.stats.sample import DEGREE_SHARE, KEY, WEIGHT, Sample

# Defaults that bound the time of planning. So many keys give a count a standard error of 3%.
SAMPLE_KEYS = 1024
# Keys with long histories are thinned to about this many rows, but to no fewer than so many keys.
SAMPLE_ROWS = 6000
FEWEST_KEYS = 64
# The ticks that stand for a longer timeline.
KEPT_TICKS = 4096
# Defaults for what is sent to the driver, before the last merging and thinning.
_SKETCH_ROWS = 3 * SAMPLE_ROWS
_SKETCH_BYTES = 1 << 25


@dataclass(frozen=True, eq=False)
class Profile:
    """A source's samples, its timeline and its skew."""

    vertices: Sample
    edges: Sample
    stored_rows: Mapping[Relation, int]
    # Period bounds, the first and the last among them; all of them unless there are more than KEPT_TICKS.
    ticks: Ints
    tick_count: float
    # The mean squared degree over the squared mean degree, across the whole timeline.
    skew: float
    edges_in_time_order: bool = False
    # The distinct pairs of ends, if there may be parallel edges.
    pair_count: float | None = None
    pair_hashes: Ints | None = None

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


def profile(engine: Engine, schema: Schema, edges: Table, vertices: Table | None, life: str = "active") -> Profile:
    """The profile of these rows. Without `vertices`, they are derived from the edges as `vertex_life=life` says."""
    found: dict[Relation, pa.Table] = {EDGES: _sketches(engine, key_slots(schema, EDGES), edges)}
    if vertices is not None:
        found[VERTICES] = _sketches(engine, ID, vertices)
    return profile_of(schema, found, life)


def profile_of(schema: Schema, found: Mapping[Relation, pa.Table], life: str = "active") -> Profile:
    """The profile, from what a `Sketcher` made of each batch of each relation."""
    timed = pa.concat_tables(part.select(["ticks", "ticks_bound"]) for part in found.values())
    ticks, tick_count = kept_ticks(*_sampled_ticks(timed))
    stored = {relation: int(numbers(part["count"]).sum()) for relation, part in found.items()}
    ends = _gather(found[EDGES], "ends")
    if VERTICES in found:
        people = _gather(found[VERTICES], "rows")
    else:
        start = np.full(len(ends), ticks[0]) if life == "always" and len(ends) else ends.start
        end = np.full(len(ends), ticks[-1]) if life != "active" and len(ends) else ends.end
        people, stored[VERTICES] = replace(ends, start=start, end=end), 2 * stored[EDGES]
    links = thinned(_gather(found[EDGES], "rows").merged())
    owners, counts = (
        ends.key[starts([ends.key])],
        np.add.reduceat(ends.degree_share, np.flatnonzero(starts([ends.key]))),
    )
    shares = counts / max(1, 2 * stored[EDGES])
    people = thinned(people.merged())
    at = np.minimum(np.searchsorted(owners, people.key), len(owners) - 1)
    degree_share = np.where(owners[at] == people.key, shares[at], 0.0) if len(owners) else np.zeros(len(people))
    skew, timely = skew_of(links, ends.keys, shares), bool(numbers(found[EDGES]["timely"]).all())
    known = Profile(replace(people, degree_share=degree_share), links, stored, ticks, tick_count, skew, timely)
    if not schema.has_keys:
        return known
    hashes = _smallest_pairs(found[EDGES])
    return replace(known, pair_count=pair_count(hashes), pair_hashes=hashes)


def _sketches(engine: Engine, keys: Sequence[str], table: Table) -> pa.Table:
    sketcher = Sketcher(keys)
    found = engine.summarize(sketcher, combined, table)
    return found if found.num_rows else sketcher(table.schema.empty_table())


class Sketcher:
    """A kernel that sums up a batch of one relation in one row."""

    def __init__(self, keys: Sequence[str]) -> None:
        self._keys, self._dictionaries = keys, dict[int, Ints]()
        self._ticks, self._rows, self._ends = Smallest(KEPT_TICKS), Smallest(SAMPLE_KEYS), Smallest(SAMPLE_KEYS)
        self._pairs = Smallest(SAMPLE_KEYS)

    def __call__(self, table: pa.Table) -> pa.Table:
        start, end = periods(table)
        ticks = distinct(np.concatenate([distinct(start), distinct(end)]))
        kept, _, ticks_bound = self._ticks.among([ticks])
        summary: dict[str, object] = {"count": table.num_rows, "timely": in_order([start]), "ticks_bound": ticks_bound}
        summary["ticks"] = np.concatenate([ticks[:1], ticks[-1:], ticks[kept]]).tobytes()
        keys = [as_integers(table[key], self._dictionaries) for key in self._keys]
        if keys[2:]:
            summary["pairs"] = np.unique(self._pairs.among(keys[:2])[1])[:SAMPLE_KEYS].tobytes()
        samples = {"rows": self._keyed(table, keys), **({"ends": self._lives(table, keys[:2])} if keys[1:] else {})}
        for name, (rows, bound) in samples.items():
            summary |= {name: pack_table(plain(rows)), f"{name}_bound": bound}
        return one_row(summary)

    def _keyed(self, table: pa.Table, keys: Sequence[Ints]) -> tuple[pa.Table, int]:
        rows, hashes, bound = self._rows.among([key_hashes(keys[:2]), keys[2]] if keys[2:] else keys)
        if (tighter := _affordable_bound(hashes, table.nbytes / max(1, table.num_rows))) < bound:
            rows, hashes, bound = rows[hashes < tighter], hashes[hashes < tighter], tighter
        ones = np.ones(len(rows))
        return table_of({KEY: hashes, WEIGHT: ones, DEGREE_SHARE: ones, **take(table, rows)}), bound

    def _lives(self, edges: pa.Table, ends: Sequence[Ints]) -> tuple[pa.Table, int]:
        """The lives of sampled vertices, as their edges give them. `DEGREE_SHARE` counts the ends behind a row."""
        sides, hashes, bounds = zip(*(self._ends.among([end]) for end in ends), strict=True)
        named = zip(ENDS, sides, strict=True)
        parts = (plain(table_of({"id": edges[end].take(to_arrow(rows))})) for end, rows in named)
        ids = whole(pa.concat_tables(parts)[0])
        columns = [np.concatenate(hashes), *permute(periods(edges), np.concatenate(sides)), np.arange(len(ids))]
        key, start, end, origin = permute(columns, order_by(columns[:2]))
        new = starts([key])
        first, end = merge(new, start, end)
        counts = np.zeros(len(first))
        counts[new[first]] = np.diff(np.flatnonzero(new), append=len(key))
        lives = Sample(
            key[first], start[first], end, np.ones(len(first)), counts, {"id": ids.take(to_arrow(origin[first]))}
        )
        return lives.to_table(), min(bounds)


def _affordable_bound(hashes: Ints, row_bytes: float) -> int:
    """The bound on hashes that keeps a sketch small. Long texts are sampled more thinly, down to one key."""
    rows = int(_SKETCH_BYTES / max(1.0, row_bytes))
    return HASH_RANGE if len(hashes) <= rows else int(max(np.partition(hashes, rows)[rows], hashes.min() + 1))


def combined(sketches: pa.Table) -> pa.Table:
    """Several batches' sketches as one, of a size that does not depend on how many they were."""
    if not sketches.num_rows:
        return sketches
    ticks, ticks_bound = _sampled_ticks(sketches)
    summary: dict[str, object] = {
        "count": numbers(sketches["count"]).sum(),
        "timely": numbers(sketches["timely"]).all(),
    }
    summary |= {"ticks": ticks.tobytes(), "ticks_bound": ticks_bound}
    if "pairs" in sketches.column_names:
        summary["pairs"] = _smallest_pairs(sketches).tobytes()
    for name in {"rows", "ends"}.intersection(sketches.column_names):
        sample, bound = _union(sketches, name)
        merged = sample.merged()
        heads = np.flatnonzero(starts([merged.key]))
        if name == "ends":
            degree_share = np.zeros(len(merged))
            degree_share[heads] = np.add.reduceat(sample.degree_share, np.flatnonzero(starts([sample.key])))
            merged = replace(merged, degree_share=degree_share)
        if (keys := max(FEWEST_KEYS, int(np.searchsorted(heads, _SKETCH_ROWS)))) < len(heads):
            merged, bound = merged.take(np.arange(heads[keys])), int(merged.key[heads[keys]])
        if (tighter := _affordable_bound(merged.key, merged.to_table().nbytes / max(1, len(merged)))) < bound:
            merged, bound = merged.where(merged.key < tighter), tighter
        summary |= {name: pack_table(merged.to_table()), f"{name}_bound": bound}
    return pa.Table.from_pylist([summary], sketches.schema)


def _gather(sketches: pa.Table, name: str) -> Sample:
    sample, bound = _union(sketches, name)
    return sample.scaled(HASH_RANGE / bound)


def _union(sketches: pa.Table, name: str) -> tuple[Sample, int]:
    """The batches' samples in key order, not yet coalesced, and the bound that their keys' hashes are below."""
    tables = [unpack_table(data) for data in sketches[name].to_pylist()]
    sample = Sample.from_table(
        pa.concat_tables(t.select(tables[0].column_names).cast(tables[0].schema) for t in tables)
    )
    bound = int(numbers(sketches[f"{name}_bound"]).min(initial=HASH_RANGE))
    bound = min(bound, bound_of(sample.key, SAMPLE_KEYS))
    sample = sample.where(sample.key < bound)
    return sample.take(order_by([sample.key])), bound


def thinned(sample: Sample) -> Sample:
    heads = np.flatnonzero(starts([sample.key]))
    keys = min(SAMPLE_KEYS, max(FEWEST_KEYS, int(np.searchsorted(heads, SAMPLE_ROWS))))
    return sample if keys >= len(heads) else sample.take(np.arange(heads[keys])).scaled(len(heads) / keys)


def _sampled_ticks(sketches: pa.Table) -> tuple[Ints, int]:
    """The first tick, the last, and those whose hashes are below the bound."""
    ticks = distinct(np.frombuffer(b"".join(sketches["ticks"].to_pylist()), np.int64))
    return _below(ticks, int(numbers(sketches["ticks_bound"]).min(initial=HASH_RANGE)))


def _below(ticks: Ints, bound: int) -> tuple[Ints, int]:
    hashes = key_hashes([ticks])
    bound = min(bound, bound_of(hashes, KEPT_TICKS))
    return ticks if bound == HASH_RANGE else np.union1d(ticks[hashes < bound], ticks[[0, -1]]), bound


def kept_ticks(ticks: Ints, bound: int) -> tuple[Ints, float]:
    """The ticks that stand for a timeline, and its length. The given ones have all whose hashes are below `bound`."""
    ticks, bound = _below(ticks, bound)
    return ticks, len(ticks) if bound == HASH_RANGE else max(len(ticks) + 0.5, len(ticks) * HASH_RANGE / bound)


def _smallest_pairs(sketches: pa.Table) -> Ints:
    return np.unique(np.frombuffer(b"".join(sketches["pairs"].to_pylist()), np.int64))[:SAMPLE_KEYS]


def pair_count(hashes: Ints) -> float:
    """The number of distinct pairs, from the k smallest hashes (Beyer et al. 2007)."""
    return len(hashes) if len(hashes) < SAMPLE_KEYS else (SAMPLE_KEYS - 1) * HASH_RANGE / float(hashes[-1])


def skew_of(edges: Sample, vertex_count: float, shares: np.ndarray) -> float:
    """The mean squared degree over the squared mean: by the sampled vertices, or the edges if those meet more hubs."""
    by_vertices = float(np.mean(shares**2) / np.mean(shares) ** 2) if len(shares) else 1.0
    links = edges.where(starts([edges.key]))
    if len(links) < 2:
        return by_vertices
    _, counts = np.unique(np.concatenate([as_integers(links.values[end]) for end in ENDS]), return_counts=True)
    collisions = float((counts * (counts - 1)).sum()) / (2 * len(links) * (2 * len(links) - 1))
    return max(by_vertices, collisions * vertex_count)
