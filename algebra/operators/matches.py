"""A pattern's matches as a table: at one tick, or of events in time order."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from evograph.algebra import types
from evograph.algebra.binder import Scope, formula, predicate
from evograph.algebra.describe import show_where
from evograph.algebra.errors import QueryError
from evograph.algebra.expressions import Call, Column, Expr, Formulas, Literal, PythonCall, columns, conjuncts
from evograph.algebra.logical import Node, Read
from evograph.algebra.operators.common import columns_read, output_types, scope_of
from evograph.algebra.operators.events import (
    Ids,
    Listing,
    OfEvents,
    checked_flag,
    checked_gap,
    edge_columns,
    event_columns,
    events_of,
    show_gap,
    with_times,
)
from evograph.algebra.operators.patterns import Matching, pattern_origins
from evograph.algebra.patterns import EdgeVariable, Pattern, is_named, parse_pattern
from evograph.algebra.schema import EDGES, KEY, PERIOD, VERTICES, Properties, Relations, Schema
from evograph.algebra.tables import TableNode
from evograph.algebra.time_bounds import TIME, TimeBounds, bounds_of


@dataclass(frozen=True)
class Conditions:
    """A pattern's `where` and its `distinct`, sorted by how a search can use them."""

    bounds: TimeBounds
    # The vertex variables that may bind only some ids.
    anchors: Mapping[str, Ids]
    # All that the bounds do not say, the anchors' tests too.
    tests: tuple[Expr, ...]
    distinct: bool


@dataclass(frozen=True, eq=False)
class MatchEvents(Listing, OfEvents):
    """Each edge variable binds an event, and no two are more than `within` ticks apart."""

    pattern: Pattern
    where: Expr | None
    formulas: Formulas
    distinct: bool
    within: int

    title = "Match"

    def _listed(self) -> Properties:
        return output_types(self.formulas)

    def _arguments(self) -> Sequence[str]:
        within = show_gap("within", self.within, self.schema) or "at any times"
        return [self.pattern.text, within, show_where(self.where), "" if self.distinct else "with repeats"]

    def reads(self) -> Iterable[Read]:
        read = columns_read(pattern_origins(self.pattern, 1), self.where, *(value for _, value in self.formulas))
        return [each for each in read if each[1:] != (EDGES, TIME)]

    def counted(self) -> TableNode:
        return replace(self, only_counts=True, formulas=())

    def neighborhoods(self) -> Iterable[tuple[Ids, float]]:
        anchors = self.conditions.anchors.items()
        return [(ids, hops) for name, ids in anchors if (hops := self.pattern.extent_from(name)) is not None]

    @cached_property
    def conditions(self) -> Conditions:
        edges = [edge.name for edge in self.pattern.edges]
        said = {test: bounds_of(test, edges, self.schema.resolution) for test in _tests(self.where)}
        bounds = [(one, other, self.within) for one, other in itertools.permutations(edges, 2)]
        closed = TimeBounds.closed(edges, bounds + [bound for found in said.values() for bound in found or ()])
        tests = tuple(test for test, found in said.items() if found is None)
        return Conditions(closed, _anchors(self.pattern, tests), tests, self.distinct)


@dataclass(frozen=True, eq=False)
class Match(Listing, Matching):
    """All parts hold at one tick. A row lasts as long as its binding holds and its `formulas` stay the same.

    `where` has what the user's predicate, `given`, and `distinct` ask, as far as that can be one expression.
    """

    given: Expr | None
    formulas: Formulas
    distinct: bool

    # A range of time would cut its periods, and a table cannot be mended.
    snapshot_reducible = reads_changes = reads_extent = False
    counts_matches = keeps_only_matched_vertices = True

    def _listed(self) -> Properties:
        return {**output_types(self.formulas), **dict.fromkeys(PERIOD, self.input.schema.time_type)}

    def _arguments(self) -> Sequence[str]:
        return [self.pattern.text, show_where(self.given), "" if self.distinct else "with repeats"]

    @property
    def binding(self) -> list[Column]:
        """The columns that tell two matches apart."""
        schema = self.input.schema
        found = [Column("id", schema.id_type, vertex.name) for vertex in self.pattern.vertices]
        for edge in self.pattern.edges:
            found += [Column("src", schema.id_type, edge.name)] * (schema.directed and not edge.directed)
            found += [Column(KEY, schema.key_type, edge.name)] * schema.has_keys
        return found

    @property
    def last_test(self) -> Expr | None:
        """A Python function, which cannot be a part of `where`."""
        return self.given if isinstance(self.given, PythonCall) else None

    @property
    def outputs(self) -> list[Column]:
        return list(dict.fromkeys([*self.binding, *columns(self.last_test, *(value for _, value in self.formulas))]))

    def reads(self) -> Iterable[Read]:
        return columns_read(self.origins, self.where, *self.outputs)

    @property
    def ends_with_edge_rows(self) -> bool:
        """Whether a row's period is just that in which some coalesced rows of edges overlap.

        It is if all that changes in an edge is a column, and nothing is read that changes in a vertex.
        """
        schema, pattern, shown = self.input.schema, self.pattern, {value for _, value in self.formulas}
        changing = {name: type_ for name, type_ in schema.edges.items() if not schema.is_fixed(EDGES, name)}
        return (
            all(pattern.is_bound(vertex.name) for vertex in pattern.vertices)
            and all(schema.is_fixed(VERTICES, name) for _, relation, name in self.reads() if relation == VERTICES)
            and all(Column(*each, edge.name) in shown for edge in pattern.edges for each in changing.items())
        )

    def _handed_on(self, wanted: Relations) -> Relations:
        return frozenset()

    @cached_property
    def conditions(self) -> Conditions:
        edges, tests = [edge.name for edge in self.pattern.edges], _tests(self.given)
        bounds = TimeBounds.closed(edges, [(one, other, 0) for one, other in itertools.permutations(edges, 2)])
        return Conditions(bounds, _anchors(self.pattern, tests), tests, self.distinct)


def match(node: Node, source: object, where: object, within: object, outputs: object, distinct: object) -> Node:
    pattern, is_distinct = parse_pattern(source), checked_flag("distinct", distinct)
    if pattern.uses_other:
        raise QueryError("match has no other graph for the tag :other. Match in the union of the two.")
    node = node if within is None else events_of(node, "match with within=")
    schema, edges = node.schema, [edge.name for edge in pattern.edges if is_named(edge.name)]
    scope = scope_of([schema], pattern_origins(pattern, 1), default=None)
    scope = _without_times(scope, edges) if within is None else with_times(scope, edges)
    given = None if where is None else predicate(where, scope)
    if within is None:
        formulas = _formulas(outputs, pattern, scope, edge_columns(schema), PERIOD)
        tests = [*(() if isinstance(given, PythonCall) else _tests(given)), *_differing(pattern, schema) * is_distinct]
        condition = Call("and", tuple(tests), types.BOOL) if len(tests) > 1 else next(iter(tests), None)
        return Match((node,), pattern, condition, given, formulas, is_distinct)
    for vertex in pattern.vertices:
        if not pattern.is_bound(vertex.name):
            lone = f"({vertex.name})" if is_named(vertex.name) else "a vertex"
            raise QueryError(f"With within=, a match is made of events, and {lone} is in none. Give it an edge.")
    formulas, ticks = _formulas(outputs, pattern, scope, event_columns(schema)), checked_gap(within, schema, "within")
    return MatchEvents((node,), pattern, given, formulas, is_distinct, ticks, steps=schema.steps)


def parallel_edges(pattern: Pattern) -> list[tuple[EdgeVariable, EdgeVariable]]:
    """The pairs of edge variables that can bind one edge, though no two vertex variables bind one vertex."""
    return [(x, y) for x, y in itertools.combinations(pattern.edges, 2) if {x.tail, x.head} == {y.tail, y.head}]


def _tests(where: Expr | None) -> tuple[Expr, ...]:
    if where is None or (parts := conjuncts(where)) == (where,):
        return () if where is None else (where,)
    return tuple(test for part in parts for test in _tests(part))


def _differing(pattern: Pattern, schema: Schema) -> list[Expr]:
    """That no two variables bind one vertex or one edge."""

    def differ(one: str, other: str, keys: Properties) -> Expr:
        tests = [Call("<>", (Column(k, t, one), Column(k, t, other)), types.BOOL) for k, t in keys.items()]
        return Call("or", tuple(tests), types.BOOL) if len(tests) > 1 else tests[0]

    vertices = itertools.combinations(pattern.vertices, 2)
    return [
        *(differ(one.name, other.name, {"id": schema.id_type}) for one, other in vertices),
        *(differ(one.name, other.name, schema.key_columns(EDGES)) for one, other in parallel_edges(pattern)),
    ]


def anchor_of(test: Expr) -> tuple[str, Ids] | None:
    """The variable and the ids, if the test is `a.id = 7` or `a.id IN (7, 8)`."""
    if not (isinstance(test, Call) and test.function in ("=", "in")):
        return None
    value, *others = test.args[::-1] if test.function == "=" and isinstance(test.args[0], Literal) else test.args
    ids = [other.value for other in others if isinstance(other, Literal) and isinstance(other.value, int | str)]
    is_anchor = isinstance(value, Column) and value.name == "id" and len(ids) == len(others)
    return (value.variable, tuple(dict.fromkeys(ids))) if is_anchor and isinstance(value, Column) else None


def _anchors(pattern: Pattern, tests: Iterable[Expr]) -> dict[str, Ids]:
    vertices = {vertex.name for vertex in pattern.vertices}
    return dict(anchor for anchor in map(anchor_of, tests) if anchor and anchor[0] in vertices)


def _without_times(scope: Scope, edges: Iterable[str]) -> Scope:
    why = 'Without within=, all of a match holds at one tick, and an edge has no time. Give within="forever" or less.'
    return replace(scope, left_out={**scope.left_out, **{e: {TIME: why, **scope.left_out[e]} for e in edges}})


def _formulas(
    given: object, pattern: Pattern, scope: Scope, of_edge: Properties, taken: Sequence[str] = ()
) -> Formulas:
    if given is None:
        id_type = scope.schema.id_type
        found: list[tuple[str, Expr]] = [(v.name, Column("id", id_type, v.name)) for v in pattern.vertices]
        found += [(f"{e.name}_{name}", Column(name, t, e.name)) for e in pattern.edges for name, t in of_edge.items()]
        found = [(name, value) for name, value in found if is_named(name)]
    elif isinstance(given, Mapping) and all(isinstance(name, str) and name for name in given):
        found = [(name, formula(source, scope)) for name, source in given.items()]
    else:
        raise QueryError(f'columns maps names to formulas, as in {{"payer": "a.id"}}, and is not {given!r}.')
    names = [*taken, *(name for name, _ in found)]
    if not names:
        raise QueryError("The table would have no column. Name a variable of the pattern, as in (a), or give columns=.")
    if twice := [name for at, name in enumerate(names) if name in names[:at]]:
        raise QueryError(f"The table would have two columns {twice[0]!r}. Rename a variable, or give other columns=.")
    return tuple(found)
