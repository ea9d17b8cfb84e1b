"""What a logical operator is, and the traits by which the planner may treat it. `operators/` has the operators.

Nodes are immutable and compare by identity, since a query is a DAG that can be exponentially
larger as a tree. The planner merges nodes whose `signature` is equal.
"""

from collections.abc import Callable, Collection, Iterable, Sequence
from copy import copy as shallow_copy
from dataclasses import dataclass, field, fields, replace
from operator import attrgetter
from typing import Any, ClassVar, Protocol, Self, TypeVar

from evograph.algebra import limits
from evograph.algebra.expressions import Expr
from evograph.algebra.regions import Region
from evograph.algebra.schema import BOTH, RELATIONS, Relation, Relations, Schema
from evograph.algebra.steps import Steps

Span = tuple[int | None, int | None]
ALL_TIME: Span = (None, None)
# A graph's first tick, and the one after its last.
Extent = tuple[int, int]
# Where a variable's rows come from: which input, and which of its relations.
Origin = tuple[int, Relation]
Read = tuple[int, Relation, str]
# The properties that are read, for each relation that is read at all.
Demand = dict[Relation, set[str]]


@dataclass(frozen=True, eq=False)
class Node:
    """Each trait's default is slow and right: a node that declares nothing is a barrier that reads everything."""

    inputs: tuple["Node", ...]
    schema: Schema = field(init=False, repr=False)
    depth: int = field(init=False, repr=False)

    # Its result at a tick depends only on its inputs at that tick.
    snapshot_reducible: ClassVar[bool] = False
    # A key's history in its result depends only on that key's in its inputs and, for an edge, on those of its ends.
    keywise: ClassVar[bool] = False
    # It tiles time anew, and its methods say how.
    makes_steps: ClassVar[bool] = False
    # Its edges may link vertices that no edge of its inputs does.
    makes_edges: ClassVar[bool] = False
    # The input that stands in for it when nothing that it computes is read.
    stand_in: ClassVar[int] = -1
    # A sentence on how its own arguments can make it quicker.
    way_out: ClassVar[str] = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "depth", 1 + max((node.depth for node in self.inputs), default=0))
        schema = self._schema()
        if schema.edges_live_once and not self.keeps_edges_unbroken:
            schema = replace(schema, edges_live_once=False)
        if schema.has_event_keys and not (schema.edges_live_once and self.snapshot_reducible):
            schema = replace(schema, has_event_keys=False)
        object.__setattr__(self, "schema", schema)

    def _schema(self) -> Schema:
        return self.input.schema

    @property
    def input(self) -> "Node":
        return self.inputs[0]

    def over(self, *inputs: "Node", **changes: Any) -> Self:
        return self if inputs == self.inputs and not changes else replace(self, inputs=inputs, **changes)

    def _changed(self, **changes: Any) -> Self:
        return self if all(getattr(self, name) == new for name, new in changes.items()) else replace(self, **changes)

    @staticmethod
    def of_schema(schema: Schema) -> "Node":
        """A leaf that has a schema and nothing else."""
        leaf = object.__new__(Node)
        vars(leaf).update(inputs=(), schema=schema, depth=1)
        return leaf

    def detached(self) -> Self:
        """A copy that knows only the schemas of its inputs, and so can travel to a task without their data."""
        copy = shallow_copy(self)
        vars(copy).update(inputs=tuple(Node.of_schema(child.schema) for child in self.inputs))
        return copy

    def signature(self) -> tuple[object, ...]:
        return type(self), *(getattr(self, f.name) for f in fields(self) if f.init and f.compare)

    @property
    def title(self) -> str:
        """The operator's name, as plans show it."""
        return type(self).__name__

    @property
    def detail(self) -> str:
        return "; ".join(filter(None, self._arguments()))

    def _arguments(self) -> Sequence[str]:
        return ()

    @property
    def omits(self) -> str:
        """What a rewrite has spared it or the operators above it, and why, as plans show it."""
        return ""

    def reads(self) -> Iterable[Read]:
        """The columns that the node itself reads."""
        return [read for position in range(len(self.inputs)) for read in self._all_properties(position, RELATIONS)]

    def _all_properties(self, position: int, relations: Iterable[Relation]) -> list[Read]:
        return [(position, r, name) for r in relations for name in self.inputs[position].schema.properties(r)]

    def passes_on(self, position: int, relation: Relation, name: str) -> bool:
        """Whether the result's property of this name may be that input's, as it is."""
        return True

    def takes(self, wanted: Relations, implied: bool) -> tuple[Relations, ...]:
        """The relations of each input from which it computes `wanted`. With `implied`, edges imply the vertices."""
        return (BOTH,) * len(self.inputs)

    def narrowed(self, demand: Demand) -> "Node | None":
        """The node with only the outputs that are read, or None if the input `stand_in` will do."""
        return self

    def input_span(self, span: Span) -> Span | None:
        """The ticks of its inputs that decide its result within `span`; None if all of them may."""
        return span if self.snapshot_reducible else None

    def input_regions(self, region: Region) -> tuple[Region | None, ...]:
        """The part of each input that decides this `region` of its result; None if all of it may.

        It leaves out what follows from `reads` and `may_dangle`. Hops are by each graph's own edges, so two inputs
        agree only on a region at the seeds.
        """
        return (region if self.keywise and (len(self.inputs) == 1 or region.is_at_the_seeds) else None,) * len(
            self.inputs
        )

    def at_vertices(self, test: Expr, region: Region) -> "Node | None":
        """A node that does less, and agrees with this one in a region at the seeds, whose ids pass the test."""
        return None

    def filtered(self, relation: Relation, test: Expr) -> "Node | None":
        """A node that does less, and gives this one's result as filtered by the test, which cannot fail."""
        return None

    def filter_inputs(self, relation: Relation, names: Collection[str]) -> Collection[int]:
        """The inputs that may be filtered in place of the result, by a test of these columns that cannot fail."""
        return ()

    def known_extent(self, *inputs: Extent | None) -> Extent | None:
        """The extent of its result, if that follows from those of its inputs, without a look at the rows."""
        return None

    def pinned(self, extent: Extent) -> "Node":
        """The node, told the extent of its first input, so that it need not read it."""
        return self

    def steps_from(self, *inputs: Steps) -> Steps:
        """Its steps as far as its inputs' decide them, unless it makes its own."""
        return inputs[0]

    def possible_span(self, *inputs: Span) -> Span:
        """The ticks at which its result can live, whatever the data, given those of its inputs."""
        if self.extends_periods or not inputs:
            return ALL_TIME
        starts, ends = zip(*inputs, strict=True)
        return None if None in starts else min(starts), None if None in ends else max(ends)

    @property
    def lookahead(self) -> int | None:
        """How many ticks after one of its steps its inputs still decide its result there; None if any later one may."""
        return 0 if self.snapshot_reducible else None

    @property
    def keeps_edges_unbroken(self) -> bool:
        """Whether an edge that lives for one unbroken period in its input does so in its result."""
        return False

    @property
    def reads_extent(self) -> bool:
        """Whether it depends on when its input begins and ends, whichever relation is wanted of it."""
        return not self.snapshot_reducible

    @property
    def reads_changes(self) -> bool:
        """Whether it depends on the ticks at which anything in its input changes."""
        return not self.snapshot_reducible

    @property
    def extends_periods(self) -> bool:
        """Whether its result can live at a tick at which no input does."""
        return not self.snapshot_reducible

    @property
    def may_dangle(self) -> bool:
        """Whether it can remove a vertex without removing its edges."""
        return True

    @property
    def keeps_implied_vertices(self) -> bool:
        """Whether its vertices live exactly while they have an edge, given that those of its inputs do."""
        return False


class HasInputs(Protocol):
    @property
    def inputs(self) -> tuple[Any, ...]: ...


Linked = TypeVar("Linked", bound=HasInputs)


def topological(root: Linked, inputs: Callable[[Linked], Sequence[Linked]] = attrgetter("inputs")) -> list[Linked]:
    """Each node once, inputs before users."""
    seen: dict[Linked, None] = {}
    stack = [root]
    while stack:
        waiting = [node for node in inputs(stack[-1]) if node not in seen]
        if waiting:
            stack.append(waiting[0])
        else:
            seen[stack.pop()] = None
    return list(seen)


def overlap(one: Span, other: Span) -> Span:
    low = max((tick for tick in (one[0], other[0]) if tick is not None), default=None)
    high = min((tick for tick in (one[1], other[1]) if tick is not None), default=None)
    return low, high if low is None or high is None else max(low, high)


def is_empty(span: Span) -> bool:
    return span[0] is not None and span[0] == span[1]


def possible_span(root: Node) -> Span:
    spans: dict[Node, Span] = {}
    for node in topological(root):
        spans[node] = node.possible_span(*map(spans.__getitem__, node.inputs))
    return spans[root]


def check_depth(node: Node) -> None:
    advice = "Execute a part of it, and go on from the result's graph."
    limits.check("The depth of the query", node.depth, limits.QUERY_DEPTH, advice)
