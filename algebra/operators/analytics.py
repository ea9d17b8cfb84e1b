"""Algorithms on whole snapshots."""

import math
import numbers
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import pyarrow as pa

from evograph.algebra import functions, types
from evograph.algebra.binder import formula
from evograph.algebra.describe import show
from evograph.algebra.errors import QueryError, whole_number
from evograph.algebra.expressions import Expr, Literal
from evograph.algebra.logical import Demand, Extent, Node, Read
from evograph.algebra.operators.common import (
    Annotate,
    Bounded,
    as_type,
    checked_direction,
    columns_read,
    row_origins,
    row_scope,
)
from evograph.algebra.regions import Region
from evograph.algebra.schema import BOTH, EDGES, ONLY_EDGES, Relations, Schema, quoted_name


@dataclass(frozen=True, eq=False)
class Analytic(Annotate):
    """A function of each snapshot's topology and, if it has them, the weights of its edges."""

    # Operators on the vertices alone, which it applies to each snapshot as it is solved. A rewrite puts them here.
    then: tuple[Node, ...] = field(default=(), kw_only=True)

    snapshot_reducible = True
    # Parallel edges weigh their sum, 1 each by default. Otherwise they weigh their least, or count as one edge.
    adds_weights: ClassVar[bool] = False
    # All its methods solve each snapshot and can apply `then` to it, which pays since most values change every time.
    takes_in_steps: ClassVar[bool] = False

    @property
    def edge_weight(self) -> Expr | None:
        return None

    def reads(self) -> Iterable[Read]:
        return columns_read(row_origins(EDGES), self.edge_weight)

    def takes(self, wanted: Relations, implied: bool) -> tuple[Relations, ...]:
        return (ONLY_EDGES if implied else BOTH,)

    def _schema(self) -> Schema:
        return self.then[-1].schema if self.then else super()._schema()

    @property
    def detail(self) -> str:
        return "; then ".join([super().detail, *(f"{step.title} {step.detail}" for step in self.then)])

    @property
    def omits(self) -> str:
        steps = " and ".join(step.title for step in self.then)
        return steps and f"a row for each vertex in each snapshot, since {steps} takes each snapshot as it is solved"

    def narrowed(self, demand: Demand) -> Node | None:
        return self if self.then else super().narrowed(demand)

    def known_extent(self, *inputs: Extent | None) -> Extent | None:
        return None if self.then else inputs[0]

    @property
    def may_dangle(self) -> bool:  # type: ignore[override]
        return bool(self.then)

    @property
    def keeps_implied_vertices(self) -> bool:  # type: ignore[override]
        return not self.then


class ConnectedComponents(Analytic):
    sensitivity = "diffuse"

    @property
    def result_type(self) -> pa.DataType:
        return self.input.schema.id_type


class StrongComponents(Analytic):
    sensitivity = "diffuse"

    @property
    def result_type(self) -> pa.DataType:
        return self.input.schema.id_type


class CoreNumbers(Analytic):
    sensitivity = "diffuse"
    result_type = types.INT


class _OfNeighbours(Analytic):
    """A function of the edges among a vertex and its neighbours."""

    sensitivity = "local"

    def input_regions(self, region: Region) -> tuple[Region | None, ...]:
        return (region.with_edges(1),)


class Triangles(_OfNeighbours):
    result_type = types.INT


class Clustering(_OfNeighbours):
    result_type = types.FLOAT


@dataclass(frozen=True, eq=False)
class Betweenness(Analytic):
    samples: int | None
    seed: int

    way_out = "With samples= it is estimated from fewer sources."
    takes_in_steps = True
    result_type = types.FLOAT

    def _arguments(self) -> Sequence[str]:
        return [quoted_name(self.name), "" if self.samples is None else f"{self.samples} sources, seed {self.seed}"]


def betweenness(node: Node, name: str, samples: object, seed: object) -> Node:
    sources = None if samples is None else whole_number("samples", samples, 1)
    return Betweenness((node,), name, sources, whole_number("seed", seed, 0))


@dataclass(frozen=True, eq=False)
class Communities(Analytic):
    weight: Expr | None
    gamma: float
    seed: int

    adds_weights = takes_in_steps = True

    @property
    def result_type(self) -> pa.DataType:
        return self.input.schema.id_type

    def _arguments(self) -> Sequence[str]:
        return [quoted_name(self.name), _shown_weight(self.weight), f"gamma {self.gamma:g}", f"seed {self.seed}"]

    @property
    def edge_weight(self) -> Expr | None:
        return self.weight


def communities(node: Node, name: str, weight: object, gamma: object, seed: object) -> Node:
    if isinstance(gamma, bool) or not isinstance(gamma, numbers.Real) or not 0 <= float(gamma) < math.inf:
        raise QueryError(f"gamma is a non-negative number, not {gamma!r}.")
    return Communities((node,), name, _bound_weight(node, weight), float(gamma), whole_number("seed", seed, 0))


@dataclass(frozen=True, eq=False)
class PageRank(Analytic):
    damping: float
    iterations: int | None
    tolerance: float
    weight: Expr | None = None

    adds_weights = takes_in_steps = True
    result_type = types.FLOAT

    def _arguments(self) -> Sequence[str]:
        stop = f"to within {self.tolerance:g}" if self.iterations is None else f"{self.iterations} steps"
        return [quoted_name(self.name), stop, _shown_weight(self.weight)]

    @property
    def edge_weight(self) -> Expr | None:
        return self.weight


def pagerank(
    node: Node, name: str, damping: object, iterations: object, tolerance: object, weight: object = None
) -> Node:
    steps = None if iterations is None else whole_number("iterations", iterations, 0)
    if not isinstance(damping, numbers.Real) or not 0 <= float(damping) <= 1 or (damping == 1 and steps is None):
        raise QueryError(f"damping is a number from 0 to 1, and below 1 unless iterations is given, not {damping!r}.")
    if not isinstance(tolerance, numbers.Real) or not 0 < float(tolerance) < math.inf:
        raise QueryError(f"tolerance is a positive number, not {tolerance!r}.")
    return PageRank((node,), name, float(damping), steps, float(tolerance), _bound_weight(node, weight))


@dataclass(frozen=True, eq=False)
class ShortestPaths(Bounded, Analytic):
    """Its horizon is a distance."""

    source: int | str
    weight: Expr | None
    direction: str
    # It counts hops, and `weight` is no length but the ways in which an edge may be taken: ALONG, AGAINST or their sum.
    follows_ways: bool = False

    ALONG: ClassVar[int] = 1
    AGAINST: ClassVar[int] = 2

    sensitivity = "diffuse"

    @property
    def result_type(self) -> pa.DataType:
        return types.INT if self.weight is None else types.working(self.weight.type)

    def _arguments(self) -> Sequence[str]:
        weight = "" if self.follows_ways else _shown_weight(self.weight)
        stop = "" if self.horizon is None else f"stops at distance {self.horizon}"
        return [quoted_name(self.name), stop, f"source {self.source!r}", self.direction, weight]

    def horizon_for(self, low: Literal | None, high: Literal | None) -> float | None:
        if high is None or not isinstance(high.value, int | float):
            return None
        return max(0.0, high.value) if self.result_type == types.FLOAT else max(0, math.floor(high.value))

    @property
    def edge_weight(self) -> Expr | None:
        return self.weight


def shortest_paths(node: Node, source: object, name: str, weight: object, direction: object) -> ShortestPaths:
    schema, origin = node.schema, functions.literal(source)
    if origin.type != schema.id_type or not isinstance(origin.value, int | str):
        raise QueryError(f"This graph has {types.kind(schema.id_type)} ids, so {source!r} cannot be the source.")
    return ShortestPaths((node,), name, origin.value, _bound_weight(node, weight), checked_direction(schema, direction))


def _bound_weight(node: Node, weight: object) -> Expr | None:
    if weight is None:
        return None
    bound = formula(weight, row_scope(node.schema, EDGES))
    return as_type(bound, functions.number("weight", bound).type)


def _shown_weight(weight: Expr | None) -> str:
    return "" if weight is None else f"weight {show(weight)}"
