"""Window-based node creation: windows that tile time, and windows that slide."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from evograph.algebra import limits
from evograph.algebra.aggregates import aggregates, unused
from evograph.algebra.describe import show
from evograph.algebra.errors import QueryError
from evograph.algebra.expressions import Aggregate, Aggregates, columns
from evograph.algebra.frames import Frames, frames_of
from evograph.algebra.lineage import Lineage
from evograph.algebra.logical import Extent, Node, Span
from evograph.algebra.operators.common import Named, Resolving, Spanning, own_scope
from evograph.algebra.schema import (
    EDGES,
    RELATIONS,
    VERTICES,
    Property,
    Relation,
    Relations,
    Schema,
    example_aggregate,
    noun,
)
from evograph.algebra.steps import DIFFERENT_STEPS, Steps
from evograph.algebra.time import Ints
from evograph.algebra.windows import EXISTS, Quantifier, Tiling, WindowSize


@dataclass(frozen=True, eq=False)
class Windowing(Spanning, Resolving):
    """An operator that gives each key, for a whole step of `step`, what it had in some stretch of time."""

    keep_vertices: Quantifier
    keep_edges: Quantifier
    step: WindowSize
    # Those of its input as the query was written, which rewrites that add or move slices do not change.
    input_steps: Steps = field(default_factory=Steps, kw_only=True)
    # The properties for which it would have had to pick a value, each with the reason.
    leaves_out: tuple[tuple[Property, str], ...] = field(default=(), kw_only=True)

    makes_steps = keywise = True

    def _schema(self) -> Schema:
        schema = super()._schema()
        return replace(
            schema,
            left_out={**schema.left_out, **dict(self.leaves_out)},
            stretched_by=schema.stretched_by or self._stretches,
            steps=Steps(self.step, schema.resolution),
        )

    def _lineage(self, relation: Relation, value: Aggregate) -> Lineage:
        lineage = super()._lineage(relation, value)
        if value.picked_column is not None:
            lineage = self.input.schema.lineage_of(relation, value.picked_column)
        stretches = self._stretches or (self._splits_steps if value.is_implied else None)
        return replace(lineage, stretched_by=lineage.stretched_by or stretches) if lineage.is_from_edges else lineage

    @property
    def _stretches(self) -> str | None:
        """The call, if it shows one event in several of its steps."""
        return None

    @property
    def _splits_steps(self) -> str | None:
        """The two windows, if the input's is known not to nest in this one. An event then shows on both sides."""
        inner, resolution = self.input_steps.size, self.input.schema.resolution
        if inner is None or self.input_steps.are_ticks or not inner.kind == self.step.kind == "time":
            return None
        return None if self.step.is_multiple_of(inner, resolution) else f"a window of {self.step} over one of {inner}"

    def counts_steps(self, relation: Relation) -> bool:
        """Whether an aggregate counts its inputs, and those are not single ticks."""
        steps = self.input_steps
        return any(value.counts_inputs for _, value in self.aggregates(relation)) and not steps.are_ticks

    def carries_rows(self, relation: Relation) -> bool:
        """Whether each key has one coalesced row, which just grows to the steps that see it, with its properties."""
        schema = self.input.schema
        return (
            (relation, self.keep_edges, schema.edges_live_once) == (EDGES, EXISTS, True)
            and all(schema.is_fixed(EDGES, name) for name in schema.edges)
            and all(value.is_implied for _, value in self.edges)
        )

    @property
    def keeps_edges_unbroken(self) -> bool:
        return self.keep_vertices == self.keep_edges == EXISTS

    def possible_span(self, *inputs: Span) -> Span:
        span = inputs[0]
        if self.step.kind != "time" or span == (None, None):
            return span
        if self.step.origin is not None or self.step.count == 1:
            return self._whole_steps(span) or (None, None)
        # The first window begins where the input does, rounded down to the unit.
        low, _ = replace(self, step=replace(self.step, count=1)).possible_span(span)
        return low, None if span[1] is None else span[1] + self.step.most_ticks(self.schema.resolution) - 1

    @property
    def lookahead(self) -> int | None:
        """A window of changes ends because of what happens next, and a lifetime because nothing does."""
        return 0 if self.step.kind == "time" else None

    def quantifier(self, relation: Relation) -> Quantifier:
        return self.keep_vertices if relation == VERTICES else self.keep_edges

    def only_widens(self, relation: Relation) -> bool:
        """Whether each row just grows to the steps that see it."""
        return self.quantifier(relation) == EXISTS and not self.aggregates(relation)

    def _arguments(self) -> Sequence[str]:
        keep = [f"{r} {self.quantifier(r)}" for r in RELATIONS if self.quantifier(r) != EXISTS]
        origin = "" if self.step.origin is None else f"from {self.schema.show_tick(self.step.origin)}"
        return [origin, *keep, *super()._arguments()]

    def takes(self, wanted: Relations, implied: bool) -> tuple[Relations, ...]:
        return (wanted,)

    def filter_inputs(self, relation: Relation, names: Collection[str]) -> Collection[int]:
        """A filter of edges leaves the extent as it is. It may read keys, and fixed properties that are handed on."""
        own = [name for name, value in self.edges if value.is_implied] + list(self.schema.keys(EDGES))
        return [0] if relation == EDGES and set(names) <= set(own) and not self.reads_changes else []

    def _whole_steps(self, span: Span, extent: Extent | None = None) -> Span | None:
        """The steps that `span` touches, over an input of this extent. Without one, they must not depend on it."""
        given = np.array([tick for tick in span if tick is not None])[[0, -1]]
        if np.abs(given).max() > limits.TICK:
            return None
        tiling = self.step.tiling(given if extent is None else np.array(extent), self.schema.resolution, given)
        return (
            None if span[0] is None else int(tiling.floor(given[:1])[0]),
            None if span[1] is None else int(tiling.ceil(given[-1:])[0]),
        )

    def known_extent(self, *inputs: Extent | None) -> Extent | None:
        if inputs[0] is None or self.keep_vertices != EXISTS or self.step.kind != "time":
            return None
        low, high = self._whole_steps(inputs[0], self.extent or inputs[0]) or (None, None)
        return None if low is None or high is None else (low, high)

    @property
    def may_dangle(self) -> bool:
        return not self.keep_edges.implies(self.keep_vertices)

    @property
    def keeps_implied_vertices(self) -> bool:
        return self.keep_vertices == self.keep_edges == EXISTS


class Window(Windowing):
    """Each step sees itself."""

    def _arguments(self) -> Sequence[str]:
        return [str(self.step), *super()._arguments()]

    def input_span(self, span: Span) -> Span | None:
        return None if self.reads_extent or self.step.kind != "time" else self._whole_steps(span, self.extent)

    def pinned(self, extent: Extent) -> Node:
        return super().pinned(extent) if self.step.origin is None and not self.reads_changes else self

    def tiling(self, changes: Ints) -> Tiling:
        """Its windows over an input that changes at these ticks, of which the first and the last may be enough."""
        origins = np.array(self.extent) if self.extent and len(changes) else changes
        return self.step.tiling(origins, self.schema.resolution, np.append(changes[:1], changes[-1:]))

    @property
    def reads_extent(self) -> bool:
        return self.step.origin is None and self.extent is None

    @property
    def reads_changes(self) -> bool:  # type: ignore[override]
        return self.step.kind == "changes"


@dataclass(frozen=True, eq=False)
class Rolling(Windowing):
    """Each step sees the `size` before its end, or without a size, everything."""

    size: WindowSize | None

    @property
    def title(self) -> str:
        return "Expanding" if self.size is None else "Rolling"

    def _arguments(self) -> Sequence[str]:
        return [str(self.size or ""), f"every {self.step}", *super()._arguments()]

    @property
    def _stretches(self) -> str | None:
        if self.size is None:
            return "expanding()"
        is_overlapping = self.size.may_exceed(self.step, self.input.schema.resolution)
        return f"rolling({str(self.size)!r})" if is_overlapping else None

    @property
    def has_even_frames(self) -> bool:
        """Whether no frame opens before the one before it, so that a row is seen in one stretch of steps."""
        return self.size is None or self.size.ticks(self.input.schema.resolution) is not None

    @property
    def keeps_edges_unbroken(self) -> bool:
        return self.has_even_frames and super().keeps_edges_unbroken

    def frames(self, extent: Ints) -> list[Frames]:
        """`extent` is that of the input, which counts only if the node is not pinned."""
        return frames_of(self.size, self.step, np.array(self.extent or extent), self.schema.resolution)

    def input_span(self, span: Span) -> Span | None:
        """The input's end decides which step is the last, so only a pinned node can do without it."""
        follows_input = self.extent is None and self.step.origin is None and self.step.count > 1
        if follows_input or (steps := self._whole_steps(span, self.extent)) is None:
            return None
        low = None if self.size is None or steps[0] is None else steps[0] - self.size.most_ticks(self.schema.resolution)
        high = steps[1] if self.extent else None
        return None if low is None and high is None else (low, high)

    def known_extent(self, *inputs: Extent | None) -> Extent | None:
        """Frames that are shorter than their steps may miss the first rows or the last."""
        if self.extent is None or inputs[0] != self.extent:
            return None
        has_gaps = any((f.opens > f.steps.start_of(f.heads[:-1])).any() for f in self.frames(np.array(self.extent)))
        return None if has_gaps else super().known_extent(*inputs)


def window(
    node: Node,
    size: object,
    keep: tuple[object, object],
    vertices: Named,
    edges: Named,
    others: str | None,
    origin: object,
) -> Node:
    schema = node.schema
    outputs, step = (
        _outputs(schema, vertices, edges, others),
        WindowSize.parse(size, origin, schema.resolution, schema.zone),
    )
    made = Window((node,), *outputs, Quantifier.parse(keep[0]), Quantifier.parse(keep[1]), step)
    return _checked(made, others, f"window({str(step)!r})")


def rolling(
    node: Node,
    size: WindowSize | None,
    step: object,
    keep: tuple[object, object],
    vertices: Named,
    edges: Named,
    others: str | None,
    origin: object,
) -> Node:
    schema = node.schema
    outputs = _outputs(schema, vertices, edges, others)
    steps = WindowSize.parse_length("step", step, origin, schema.resolution, schema.zone)
    made = Rolling((node,), *outputs, Quantifier.parse(keep[0]), Quantifier.parse(keep[1]), steps, size)
    return _checked(made, others, "expanding()" if size is None else f"rolling({str(size)!r})")


def _outputs(schema: Schema, vertices: Named, edges: Named, others: str | None) -> tuple[Aggregates, Aggregates]:
    def of(relation: Relation, named: Named) -> Aggregates:
        scope = own_scope(schema, relation)
        return aggregates(named, others, scope, relation, "window", agree=lambda name: schema.is_fixed(relation, name))

    return of(VERTICES, vertices), of(EDGES, edges)


def _checked(node: Windowing, others: str | None, call: str) -> Node:
    """The node, told of its input's steps and of what it leaves out. Refuses aggregates that would count wrongly."""
    schema, leaves_out = node.input.schema, []
    for relation in RELATIONS:
        for _, value in node.aggregates(relation):
            if value.counts_inputs and schema.steps.is_mixed:
                raise QueryError(f"In {show(value)!r}: {DIFFERENT_STEPS}")
            if value.function == "sum":
                _refuse_stretched(schema, relation, value)
        if others is None:
            names = unused(schema.properties(relation), node.aggregates(relation))
            leaves_out += [((relation, name), _why_left_out(schema, relation, name, call)) for name in names]
    return replace(node, input_steps=schema.steps, leaves_out=tuple(leaves_out))


def _refuse_stretched(schema: Schema, relation: Relation, value: Aggregate) -> None:
    for column in columns(value):
        if cause := schema.lineage_of(relation, column.name).stretched_by:
            raise QueryError(
                f"{show(value)} over time would count each event many times, since {cause} spread the events behind "
                f"{column.name!r} over several steps. Load the graph with key=True, so that each event is an edge; "
                "take a plain window with no aggregate; and then add up its edges with aggregate, as in "
                'window("1 month").aggregate("total", "sum(edge.amount)"), or with summarize.'
            )


def _why_left_out(schema: Schema, relation: Relation, name: str, call: str) -> str:
    example = example_aggregate(relation, name, schema.properties(relation)[name])
    by_keys = ", or load the graph with key=True, so that each row stays an edge of its own"
    return (
        f"The {noun(relation)} property {name!r} was left out by {call}, since one {noun(relation)} may have several "
        f"values of it in a window. Say which is meant, as with {example} or others= in that call"
        f"{by_keys * (relation == EDGES and not schema.has_keys)}."
    )
