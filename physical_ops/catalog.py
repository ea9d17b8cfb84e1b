"""Which physical operators can run a logical one, what they ask of their inputs, and what they give."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from evograph.algebra import logical as op
from evograph.algebra.describe import title
from evograph.algebra.expressions import Column
from evograph.algebra.schema import BOTH, EDGES, VERTICES, Relation
from evograph.engines.base import Engine
from evograph.physical_ops import checks, source
from evograph.physical_ops.dataset import (
    ANY_ORDER,
    COALESCED,
    MERGED,
    ORDERED,
    RAW,
    REPRESENTATIONS,
    TIMELY,
    UNIQUE,
    Dataset,
    Relations,
    State,
    Step,
)
from evograph.physical_ops.og import operators as og
from evograph.physical_ops.og.layout import Indexed
from evograph.physical_ops.relational import groups, matching, messages, rowwise, sets
from evograph.physical_ops.relational.layout import Layout
from evograph.physical_ops.rg import distributed
from evograph.physical_ops.rg import operators as rg
from evograph.physical_ops.rg.layout import Snapshots
from evograph.physical_ops.ve import operators as ve
from evograph.physical_ops.ve.layout import Periods

_VERTICES: Relations = frozenset([VERTICES])
_EDGES: Relations = frozenset([EDGES])
DISTRIBUTED = "distributed"
_Forms = dict[Relation, int | None]


def representations(node: op.Node) -> Sequence[str]:
    """The representations that have this operator."""
    match node:
        case op.Scan() | op.ReadPeriods():
            return ("VE",)
        case op.Slice() | op.Filter() | op.Project() | op.Matching():
            return ("VE", "RG")
        case op.Analytic() | op.Pregel():
            return ("RG", "OG", "HG")
    return REPRESENTATIONS


@dataclass(frozen=True)
class Task:
    """A logical node, the relations that it must compute, and those that it takes from each input."""

    node: op.Node
    computes: Relations
    takes: tuple[Relations, ...]


def implementations(task: Task, states: Sequence[State]) -> Iterator[Step]:
    """The steps that run the task on inputs in these states, which share one representation."""
    inputs = [state.only(takes) for state, takes in zip(states, task.takes, strict=True)]
    return _Offers(task, inputs).steps()


class _Offers:
    def __init__(self, task: Task, inputs: Sequence[State]) -> None:
        self.node, self.computes, self.inputs = task.node, task.computes, inputs
        self.taken: Relations = frozenset().union(*task.takes)
        self.state = inputs[0] if inputs else State("VE", None, None)
        self.representation = self.state.representation
        self.indexed = self.representation in ("OG", "HG")

    def steps(self) -> Iterator[Step]:
        node = self.node
        run: Callable[..., Dataset]
        match node:
            case op.Scan():
                yield self._scan(node)
            case op.Slice():
                run = partial(ve.slice_ if self.representation == "VE" else rg.slice_, node)
                yield self._step("slice", run, self._forms(self.computes))
            case op.ReadPeriods() if self._all(MERGED, node.relations):
                yield self._step("read_periods", partial(ve.read_periods, node), {}, reads=frozenset())
            case op.Filter() | op.Project():
                yield from self._rowwise(node)
            case op.ShortestPaths():
                for step in self._annotate(node):
                    yield replace(step, run=partial(checks.minding_the_source, node, step.run))
            case op.Annotate():
                yield from self._annotate(node)
            case op.Window():
                yield from self._window(node)
            case op.GroupBy() if self._all(UNIQUE, _VERTICES | (_EDGES if node.edges else frozenset())):
                run = partial(og.group_by, node, self.computes) if self.indexed else self._over_rows(groups.group_rows)
                yield self._step("group_by", run, self._resolved(self.computes))
            case op.Merge() | op.Difference():
                yield from self._set_operator(node)
            case op.Subgraph() if self._all(UNIQUE):
                yield self._step("subgraph", self._over_layout(matching.subgraph), {node.relation: UNIQUE})
            case op.CreateEdges() if self._all(UNIQUE):
                kept: _Forms = {VERTICES: UNIQUE if self.representation == "RG" else self.inputs[-1].vertices}
                step = self._step("create_edges", self._over_rows(_create_edges), {**kept, **self._resolved(_EDGES)})
                yield replace(step, writes=_EDGES)

    def _step(
        self,
        method: str,
        run: Callable[..., Dataset],
        forms: Mapping[Relation, int | None],
        reads: Relations | None = None,
    ) -> Step:
        dangling = op.leaves_dangling_edges(self.node) and EDGES in self.computes
        state = self.state.with_forms(forms).only(self.computes)._replace(dangling=dangling, exact=False)
        reads = self.taken if reads is None else reads
        return Step(
            title(self.node), f"{self.representation}.{method}", state, run, reads, self.computes & forms.keys()
        )

    def _all(self, bits: int, relations: Relations = BOTH) -> bool:
        return all(state.has(relation, bits) for state in self.inputs for relation in relations)

    def _forms(self, relations: Relations, without: int = 0) -> dict[Relation, int | None]:
        return {relation: (self.state.form(relation) or 0) & ~without for relation in relations}

    def _resolved(self, relations: Relations) -> dict[Relation, int | None]:
        """The forms after an operator that aggregates rows, or with no aggregate only gathers them."""
        bare = UNIQUE | MERGED if self.indexed else RAW
        return {relation: UNIQUE if self.node.schema.properties(relation) else bare for relation in relations}

    def _over_layout(self, operator: Callable[[Layout, Any, Dataset], Dataset]) -> Callable[..., Dataset]:
        return partial(_on_layout, operator, self.representation, self.node)

    def _over_rows(self, operator: Callable[..., Mapping[Relation, Any]]) -> Callable[..., Dataset]:
        return partial(_on_aligned_rows, operator, self.representation, self.node, self.computes)

    def _scan(self, node: op.Scan) -> Step:
        store, forms = source.store_of(node), {}
        for relation in self.computes:
            pruned = node.kept.properties(relation) != store.schema.properties(relation)
            forms[relation] = store.form(relation) & ~(MERGED if pruned else 0)
        return self._step("scan", partial(source.scan, node, self.computes), forms)

    def _rowwise(self, node: op.Filter | op.Project) -> Iterator[Step]:
        own = frozenset([node.relation])
        joins = any(relation != node.relation and name != "id" for _, relation, name in node.reads())
        if joins and not self._all(UNIQUE, _VERTICES):
            return
        lost, reads = (MERGED | ANY_ORDER, BOTH) if joins else (0, own)
        if isinstance(node, op.Filter):
            yield self._step("filter", self._over_layout(rowwise.filter_rows), self._forms(own, lost), reads)
        elif not node.formulas or self._all(UNIQUE, own):
            kept = {value.name for _, value in node.formulas if isinstance(value, Column) and not value.variable}
            lost |= 0 if kept >= node.input.schema.properties(node.relation).keys() else MERGED
            yield self._step("project", self._over_layout(rowwise.project), self._forms(own, lost), reads)

    def _annotate(self, node: op.Annotate) -> Iterator[Step]:
        name = _method_name(node)
        # Components and paths are the same however often an edge is listed.
        repeats_matter = not isinstance(node, op.Components | op.ShortestPaths | op.Triangles | op.Clustering)
        repeats = repeats_matter and not self._all(UNIQUE, _EDGES)
        if not self._all(UNIQUE, _VERTICES):
            return
        plain: _Forms = {VERTICES: UNIQUE}
        if self.representation == "RG" and name not in ("pregel", "aggregate"):
            yield self._step(name, partial(rg.analytic, node, repeats), {VERTICES: UNIQUE | TIMELY})
        if repeats:
            return
        if isinstance(node, op.Pregel):
            yield self._step(name, self._over_layout(messages.pregel), plain)
        elif name == "aggregate":
            yield self._step(name, self._over_layout(messages.neighborhood), plain)
        elif self.representation == "VE":
            assert isinstance(node, op.Neighborhood)
            form = COALESCED if self.state.vertices is None else UNIQUE | ORDERED
            yield self._step(name, partial(ve.degree, node), {VERTICES: form})
        elif self.indexed:
            # One walk emits only changes, so its rows need no merging.
            merged = len(node.schema.vertices) == 1
            yield self._step(name, partial(og.analytic, node), {VERTICES: UNIQUE | (MERGED if merged else 0)})
        elif not isinstance(node, op.Triangles | op.Clustering):
            joins = (
                self._over_layout(messages.neighborhood) if name == "degree" else partial(distributed.analytic, node)
            )
            yield replace(self._step(f"{name}_by_joins", joins, plain), note=DISTRIBUTED)

    def _window(self, node: op.Window) -> Iterator[Step]:
        if node.size.kind == "changes" and not (self._all(MERGED) if self.representation == "VE" else self.state.exact):
            return
        if not self._all(UNIQUE, frozenset(relation for relation in self.computes if not node.only_widens(relation))):
            return
        forms = self._resolved(self.computes)
        for relation in self.computes:
            if self.representation == "VE" and node.only_widens(relation):
                forms[relation] = (self.state.form(relation) or 0) & ANY_ORDER
            elif self.representation == "VE" and ve.window_is_kernel(node, relation):
                forms[relation] = UNIQUE | ORDERED
            elif not self.indexed:
                forms[relation] = UNIQUE
        run = og.window if self.indexed else ve.window if self.representation == "VE" else rg.window
        yield self._step("window", partial(run, node, self.computes), forms)

    def _set_operator(self, node: op.Merge | op.Difference) -> Iterator[Step]:
        is_union = isinstance(node, op.Merge) and node.kind == "union"
        gathered = frozenset(r for r in self.computes if is_union and not node.schema.properties(r))
        if self._all(UNIQUE, self.computes - gathered):
            forms = self._resolved(self.computes)
            if not self.indexed:
                forms |= dict.fromkeys(self.computes - gathered, UNIQUE)
            run = partial(og.set_operator, node, self.computes) if self.indexed else self._over_rows(_set_operator)
            yield self._step(title(node).lower(), run, forms)


def _method_name(node: op.Annotate) -> str:
    names = {op.Components: "components", op.ShortestPaths: "paths", op.Clustering: "triangles"}
    return names.get(type(node), title(node).lower())


def _on_layout(
    operator: Callable[[Layout, Any, Dataset], Dataset],
    representation: str,
    node: op.Node,
    engine: Engine,
    data: Dataset,
) -> Dataset:
    layout = (
        Periods(engine)
        if representation == "VE"
        else Snapshots(engine)
        if representation == "RG"
        else Indexed(engine, data)
    )
    return operator(layout, node, data)


def _on_aligned_rows(
    operator: Callable[..., Mapping[Relation, Any]],
    representation: str,
    node: op.Node,
    wanted: Relations,
    engine: Engine,
    *inputs: Dataset,
) -> Dataset:
    if representation == "VE":
        return Dataset(operator(Periods(engine), node, wanted, *inputs))
    aligned = rg.align(engine, inputs)
    return Dataset(operator(Snapshots(engine), node, wanted, *aligned), timeline=aligned[0].timeline)


def _create_edges(layout: Layout, node: op.CreateEdges, wanted: Relations, *inputs: Dataset) -> Mapping[Relation, Any]:
    return {**inputs[-1].rows, EDGES: matching.create_edges(layout, node, inputs)}


def _set_operator(
    layout: Layout, node: op.Merge | op.Difference, wanted: Relations, left: Dataset, right: Dataset
) -> Mapping[Relation, Any]:
    if isinstance(node, op.Merge):
        return {r: sets.merge_rows(layout, node, r, left.rows[r], right.rows[r]) for r in wanted}
    return {r: sets.subtract_rows(layout, r, left.rows[r], right.rows[r]) for r in wanted}
