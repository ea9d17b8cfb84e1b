"""The steps that change how a graph is held, and not what it means: convert, coalesce and constrain."""

from collections.abc import Iterator, Sequence
from functools import partial

from evograph.algebra.schema import BOTH, EDGES, Schema
from evograph.engines.base import Engine
from evograph.physical_ops import convert
from evograph.physical_ops.dataset import (
    ACROSS_GROUPS,
    ANY_ORDER,
    COALESCED,
    MERGED,
    TIMELY,
    UNIQUE,
    Dataset,
    Relations,
    State,
    Step,
)
from evograph.physical_ops.og import operators as og
from evograph.physical_ops.relational import rowwise
from evograph.physical_ops.relational.layout import Layout
from evograph.physical_ops.rg import operators as rg
from evograph.physical_ops.rg.layout import Snapshots
from evograph.physical_ops.ve import operators as ve
from evograph.physical_ops.ve.layout import Periods

CONVERT = "Convert"
# The indexes worth converting to: OG or HG, and the number of groups.
Indexes = Sequence[tuple[str, int]]


def enforcers(
    schema: Schema, state: State, wanted: Relations, indexes: Indexes, *, counts_changes: bool
) -> Iterator[Step]:
    """Every such step from `state`. `wanted` is what the graph's users read of it.

    A timeline with spare ticks serves as well as an exact one, unless a user `counts_changes`.
    """
    if state.dangling:
        yield from _constrain(schema, state, wanted)
        return
    yield from _coalesce(state)
    yield from _conversions(schema, state, indexes, counts_changes)


def _constrain(schema: Schema, state: State, wanted: Relations) -> Iterator[Step]:
    representation, form = state.representation, (state.edges or 0) & ~ANY_ORDER
    if representation in ("OG", "HG"):
        run, form = og.constrain, UNIQUE if schema.edges else form
    else:
        run = partial(_constrain_rows, Periods if representation == "VE" else Snapshots)
    after = state._replace(edges=form, dangling=False).only(wanted)
    yield Step("Constrain", f"{representation}.constrain", after, run, BOTH, frozenset([EDGES]), "edges to their ends")


def _constrain_rows(layout: type[Layout], engine: Engine, data: Dataset) -> Dataset:
    return rowwise.constrain(layout(engine), data)


def _coalesce(state: State) -> Iterator[Step]:
    if state.representation not in ("VE", "RG"):
        return
    needs, gives, run = (
        (MERGED, COALESCED, ve.coalesce) if state.representation == "VE" else (UNIQUE, UNIQUE | TIMELY, rg.deduplicate)
    )
    for relation in sorted(state.relations):
        if not state.has(relation, needs):
            only, after = frozenset([relation]), state.with_forms({relation: gives})
            yield Step("Coalesce", f"{state.representation}.coalesce", after, partial(run, only), only, only, relation)


def _conversions(schema: Schema, state: State, indexes: Indexes, counts_changes: bool) -> Iterator[Step]:
    source, relations = state.representation, state.relations
    bare = [relation for relation in relations if not schema.properties(relation)]

    def step(after: State, run: object) -> Step:
        target = after.representation
        note = f"{source} to {target}" + (f", {after.groups} groups" if target == "HG" else "")
        return Step(CONVERT, f"{source}.to_{target}", after, run, relations, relations, note)  # type: ignore[arg-type]

    if source == "VE":
        exact = counts_changes and all(state.has(relation, MERGED) for relation in relations)
        snapshots = state.with_forms({relation: (state.form(relation) or 0) & ~MERGED for relation in relations})
        yield step(snapshots._replace(representation="RG", exact=exact), partial(convert.ve_to_rg, exact))
        for target, groups in indexes:
            after = state.with_forms(dict.fromkeys(bare, COALESCED))._replace(
                representation=target, groups=groups, exact=exact
            )
            yield step(after, partial(convert.ve_to_index, schema, groups, exact))
    elif source == "RG":
        yield step(State("VE", None, None).with_forms(dict.fromkeys(relations, COALESCED)), convert.rg_to_ve)
    else:
        # A run that crosses from one group into the next comes back as two rows.
        split = {relation: (state.form(relation) or 0) & ~ACROSS_GROUPS for relation in bare if source == "HG"}
        yield step(state.with_forms(split)._replace(representation="VE", groups=1, exact=False), convert.index_to_ve)
        for target, groups in indexes:
            if target != source:
                yield step(state._replace(representation=target, groups=groups), partial(convert.regroup, groups))
