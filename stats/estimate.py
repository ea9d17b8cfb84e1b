"""What the planner expects of a graph at some step of a query."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from evograph.algebra.schema import ENDS, VERTICES, Relation
from evograph.algebra.time import Ints
from evograph.physical_ops.kernels.sorting import starts
from evograph.physical_ops.work import Matches
from evograph.stats.fanout import Fanouts
from evograph.stats.sample import Floats, Sample

# A default: the parts into which a timeline is cut, for a rate that varies along it.
_STRETCHES = 16


@dataclass(frozen=True, eq=False)
class Timeline:
    """Some or all of a graph's period bounds, and how many snapshots it has."""

    ticks: Ints
    snapshots: float
    _placed: dict[Sample, "_Placed"] = field(default_factory=dict, init=False, repr=False)

    @property
    def stride(self) -> float:
        """The snapshots between two consecutive known ticks."""
        return max(1.0, self.snapshots / max(1, len(self.ticks) - 1))

    def placed(self, runs: Sample) -> "_Placed":
        """Where the runs lie. Steps that change only properties share the answer."""
        if runs not in self._placed:
            self._placed[runs] = _Placed(runs, self.ticks, self.stride)
        return self._placed[runs]


class _Placed:
    """Where runs lie on a timeline."""

    def __init__(self, runs: Sample, ticks: Ints, stride: float) -> None:
        self.spans = ticks[:-1].searchsorted(runs.start), ticks[:-1].searchsorted(runs.end)
        if stride == 1 or len(ticks) < 2:
            first, stop = (each.astype(float) for each in self.spans)
        else:
            first, stop = (each * stride for each in map(partial(_between, ticks), (runs.start, runs.end), self.spans))
        self.places = first, stop
        self.run_cells: Floats = np.clip(stop - first, 1.0, runs.end - runs.start)


class Changes(NamedTuple):
    """How often properties change."""

    amount: float
    # If they change with a vertex's edges: its changes in a snapshot, over its share of all edge ends.
    hub_rate: float


@dataclass(frozen=True, eq=False)
class RelationEstimate:
    """The size of a graph's vertices or edges in each representation, as its sample gives it."""

    sample: Sample
    timeline: Timeline
    # Coalesced rows for each row of the sample, for changes in properties whose values are not known.
    churn: float = 1.0
    # The rows that the operator emits in VE before they are coalesced, if more.
    emitted: float = 0.0
    # The rows that are `emitted` overlap, so a form with one row for a key at a tick does not have so many.
    overlaps: bool = False
    # The fraction of them that is left if the operator hands on each row that it gets, and those were coalesced.
    merged_fraction: float = 1.0
    # For the vertex properties of which it is known: their own changes, as a fraction of all.
    changes: Mapping[str, Changes] = field(default_factory=dict)

    @property
    def keys(self) -> float:
        return self.sample.keys

    @cached_property
    def runs(self) -> float:
        """The number of unbroken stretches in which a key lives."""
        return self.sample.presence.rows

    @cached_property
    def rows(self) -> float:
        """The rows of VE, coalesced."""
        return min(self.sample.rows * self.churn, max(self.cells, self.sample.rows))

    @cached_property
    def unmerged_rows(self) -> float:
        return max(self.rows, self.emitted)

    @property
    def ordered_rows(self) -> float:
        """Unmerged rows that are in key order, which they have from a coalesce."""
        return max(self.rows, self.emitted * self.merged_fraction)

    @cached_property
    def _placed(self) -> "_Placed":
        return self.timeline.placed(self.sample.presence)

    @property
    def spans(self) -> tuple[Ints, Ints]:
        """Each run's first and stop among the known ticks."""
        return self._placed.spans

    @property
    def places(self) -> tuple[Floats, Floats]:
        """Each run's first and stop among all snapshots, which are taken to be even between known ticks."""
        return self._placed.places

    @property
    def run_cells(self) -> Floats:
        """The snapshots that each sampled run spans."""
        return self._placed.run_cells

    @cached_property
    def cells(self) -> float:
        """Keys summed over snapshots: the rows of RG."""
        return float(self.run_cells @ self.sample.presence.weight)

    @cached_property
    def per_key(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Each sampled key's cells, runs, share of the edge ends, and weight."""
        presence = self.sample.presence
        heads = np.flatnonzero(starts([presence.key]))
        cells, runs = np.add.reduceat(self.run_cells, heads), np.diff(heads, append=len(presence)).astype(float)
        return cells, runs, presence.degree_share[heads], presence.weight[heads]

    @cached_property
    def births(self) -> Floats:
        return np.bincount(self.spans[0], self.sample.presence.weight, max(1, len(self.timeline.ticks))).astype(float)

    @cached_property
    def deaths(self) -> Floats:
        return np.bincount(self.spans[1], self.sample.presence.weight, max(1, len(self.timeline.ticks))).astype(float)

    @cached_property
    def events(self) -> Floats:
        """Births and deaths. Keys that are there from the start, as many are after a slice, or to the end have none."""
        events: Floats = np.append(0.0, self.births[1:]) + np.append(self.deaths[:-1], 0.0)
        return events

    @cached_property
    def live(self) -> Floats:
        """The keys alive from each known tick."""
        return np.maximum(0.0, np.cumsum(self.births - self.deaths))

    @cached_property
    def largest_snapshot(self) -> float:
        return max(float(self.live.max()), self.cells / max(1.0, self.timeline.snapshots))

    @cached_property
    def _sequels(self) -> tuple[Floats, Ints, Ints]:
        """For each run that follows another of its key: its weight, the last place of that one, and its own first."""
        presence, (first, stop) = self.sample.presence, self.spans
        later = np.flatnonzero(~starts([presence.key]))
        return presence.weight[later], np.maximum(first, stop - 1)[later - 1], first[later]

    def grouped_keys(self, cuts: Ints) -> float:
        """The rows of HG: each key once for every group that it occurs in. `cuts` are among the known ticks."""
        (first, stop), (weight, before, after) = self.spans, self._sequels
        group = np.cumsum(np.bincount(cuts, minlength=len(self.births)) > 0)
        crossed = (group[np.maximum(first, stop - 1)] - group[first]) @ self.sample.presence.weight
        return float(self.runs + crossed - (group[before] == group[after]) @ weight)


@dataclass(frozen=True, eq=False)
class Estimate:
    """What the planner expects of a node's result."""

    vertices: RelationEstimate
    edges: RelationEstimate
    # The mean squared degree over the squared mean degree.
    skew: float
    # The joins within the operator.
    matches: Matches = field(default_factory=Matches)
    # The edges as the operator leaves them, before they are cut to their ends.
    dangling_edges: RelationEstimate | None = None
    _grouped: dict[tuple[Relation, int], float] = field(default_factory=dict, init=False, repr=False)

    def of(self, relation: Relation) -> RelationEstimate:
        return self.vertices if relation == VERTICES else self.edges

    @cached_property
    def unconstrained(self) -> "Estimate":
        return self if self.dangling_edges is None else replace(self, edges=self.dangling_edges)

    @property
    def timeline(self) -> Timeline:
        return self.vertices.timeline

    @cached_property
    def fanouts(self) -> Fanouts:
        edges, sample = self.edges, self.edges.sample
        runs = replace(sample, values={name: column for name, column in sample.values.items() if name in ENDS}).merged()
        collision = min(1.0, self.skew / max(1.0, self.vertices.keys))
        return Fanouts(runs, *edges.places, collision, edges.cells / max(1.0, self.vertices.cells))

    @cached_property
    def evolution_rate(self) -> float:
        """The paper's mean similarity of consecutive snapshots. High means slow change."""
        edges, stride = self.edges, self.timeline.stride
        if stride > 1:
            # Too many snapshots to list: compare the keys that carry over with all that are there.
            return 1 - edges.runs / edges.cells if edges.cells else 1.0
        # Rounding in the weighted sums must not turn an empty snapshot into one with edges.
        live = np.where(edges.live > 1e-6, edges.live, 0.0)[:-1]
        return mean_similarity(live, edges.deaths[1:-1])

    @cached_property
    def changed_fraction(self) -> float:
        """The fraction of all cells that lie in snapshots with other edges or vertices than the one before.

        The timeline also has the ticks at which only a property changes, or an event repeats an edge that is alive.
        """
        live = self.edges.live + self.vertices.live
        firsts = np.arange(0, len(live), -(-len(live) // _STRETCHES))
        events = np.maximum(*(np.add.reduceat(own.events, firsts) for own in (self.edges, self.vertices)))
        # A stretch in which the sample has no event may have as many as one sampled key stands for.
        events += self.edges.sample.weight.max(initial=1.0)
        shares = np.minimum(1.0, events / (self.timeline.stride * np.diff(firsts, append=len(live))))
        return float(np.add.reduceat(live, firsts) @ shares / live.sum()) if live.any() else 1.0

    @cached_property
    def after_death_fraction(self) -> float:
        """The fraction of all cells that lie in snapshots just after a death."""
        live = self.edges.live + self.vertices.live
        deaths = float(self.edges.deaths[:-1].sum() + self.vertices.deaths[:-1].sum())
        if not deaths or not live.sum():
            return 0.0
        if self.timeline.stride == 1 and self.edges.sample.complete:
            return float(live @ (self.edges.deaths + self.vertices.deaths > 0) / live.sum())
        return float(-np.expm1(-deaths / max(1.0, self.timeline.snapshots)))

    def grouped_keys(self, relation: Relation, groups: int) -> float:
        if groups == 1:
            return self.of(relation).keys
        if (relation, groups) not in self._grouped:
            cuts = self._work.searchsorted(self._work[-1] * np.arange(1, groups) / groups)
            self._grouped[relation, groups] = self.of(relation).grouped_keys(cuts)
        return self._grouped[relation, groups]

    @cached_property
    def _work(self) -> Floats:
        return np.cumsum(self.edges.live + self.vertices.live + 1)


def _between(ticks: Ints, wanted: Ints, above: Ints) -> Floats:
    """Fractional places among the ticks. `above` has the first that is not less, or else the last."""
    above = np.maximum(1, above)
    high = ticks[above]
    places: Floats = above - np.clip((high - wanted) / np.maximum(1, high - ticks[above - 1]), 0, 1)
    return places


def mean_similarity(live: np.ndarray, deaths: np.ndarray) -> float:
    """The evolution rate, from each snapshot's edges and those that die as the next begins.

    A graph with no two snapshots to compare never changes, so its rate is 1.
    """
    both = live[:-1] + live[1:]
    compared = both > 0
    shared = np.clip(live[:-1] - deaths, 0, None)
    return float(np.mean(np.minimum(1.0, 2 * shared[compared] / both[compared]))) if compared.any() else 1.0
