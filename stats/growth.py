"""The profile of a graph that has grown, from its old one and that of the rows that were written."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pyarrow as pa

from evograph.algebra.schema import EDGES, Relation
from evograph.algebra.time import Ints
from evograph.physical_ops.kernels.overlay import overlay
from evograph.physical_ops.kernels.sorting import starts
from evograph.physical_ops.names import T0, T1
from evograph.stats.hashing import HASH_RANGE
from evograph.stats.profile import SAMPLE_KEYS, Profile, kept_ticks, pair_count, skew_of, thinned
from evograph.stats.sample import KEY, Sample


def grown(old: Profile, new: Profile, stored_rows: Mapping[Relation, int]) -> Profile:
    """Where a row of each has one key and tick, the new one counts. Samples by smallest hash merge exactly."""
    old_share = 1 - new.stored_rows[EDGES] / max(1, stored_rows[EDGES])
    vertices, edges = _joined(old.vertices, new.vertices), _joined(old.edges, new.edges)
    degree_share = old_share * _degree_shares(old.vertices, vertices.key)
    degree_share += (1 - old_share) * _degree_shares(new.vertices, vertices.key)
    bound = min(
        int(HASH_RANGE * (len(each.ticks) / each.tick_count)) if each.tick_count else HASH_RANGE for each in (old, new)
    )
    ticks, tick_count = kept_ticks(np.union1d(old.ticks, new.ticks), bound)
    skew = skew_of(edges, vertices.keys, degree_share[starts([vertices.key])])
    merged = Profile(replace(vertices, degree_share=degree_share), edges, stored_rows, ticks, tick_count, skew)
    if old.pair_hashes is None or new.pair_hashes is None:
        return merged
    hashes = np.union1d(old.pair_hashes, new.pair_hashes)[:SAMPLE_KEYS]
    return replace(merged, pair_count=pair_count(hashes), pair_hashes=hashes)


def _joined(old: Sample, new: Sample) -> Sample:
    """The keys of both, as far as the thinner of the two samples reaches."""
    partial = [each for each in (old, new) if not each.complete]
    bound, weight = min(((int(each.key[-1]) + 1, each.weight[0]) for each in partial), default=(HASH_RANGE, 1.0))
    earlier, later = (each.where(each.key < bound).to_table() for each in (old, new))
    earlier = overlay([KEY], [KEY], "anti", earlier, later.select([KEY, T0, T1]))
    # A property without values has no type of its own yet.
    blank = [name for name in old.values if earlier[name].type != later[name].type]
    both = Sample.from_table(pa.concat_tables([later, earlier.drop_columns(blank)], promote_options="default"))
    return thinned(replace(both, weight=np.full(len(both), weight)).merged())


def _degree_shares(sample: Sample, keys: Ints) -> np.ndarray:
    if not len(sample):
        return np.zeros(len(keys))
    at = np.minimum(np.searchsorted(sample.key, keys), len(sample) - 1)
    return np.where(sample.key[at] == keys, sample.degree_share[at], 0.0)
