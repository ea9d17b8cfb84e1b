"""Finding a pattern's matches: its edges and vertices as tables, and the joins that put them together."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np

from evograph.algebra.cycles import Comparison, as_comparison, edges_among
from evograph.algebra.expressions import Expr, can_fail, columns, conjuncts
from evograph.algebra.operators.patterns import Matching
from evograph.algebra.patterns import EdgeVariable, JoinTree
from evograph.algebra.schema import EDGES, ENDS
from evograph.engines.arrays import table_of, take
from evograph.engines.base import Table
from evograph.engines.local import LocalEngine
from evograph.physical_ops.dataset import Dataset
from evograph.physical_ops.layouts.base import Layout, timing
from evograph.physical_ops.methods.binary_joins import BinaryJoins, Part
from evograph.physical_ops.methods.multiway import Atom, MultiwayJoin
from evograph.physical_ops.names import same, slot, slot_of


class Matcher:
    """Makes a part of each edge and each lone vertex, with the tests that read it alone, and joins the parts."""

    def __init__(self, layout: Layout, node: Matching, inputs: Sequence[Dataset]) -> None:
        self.layout = layout
        self.engine = layout.engine
        self.node = node
        self.inputs = inputs
        self.bound: set[str] = set()
        self._vertex_tests = node.vertex_tests
        early = {test for each in self._vertex_tests.values() for test in conjuncts(each)}
        tests = [test for test in (() if node.where is None else conjuncts(node.where)) if test not in early]
        self.read = list(dict.fromkeys([*node.outputs, *columns(*tests)]))
        ids = {slot("id", vertex.name) for vertex in node.pattern.vertices}
        ids |= {slot(end, edge.name) for edge in node.pattern.edges for end in node.input.schema.keys(EDGES)}
        self.joins = BinaryJoins(
            layout,
            frozenset(map(slot_of, node.outputs)),
            frozenset(ids),
            node.counts_matches,
            waiting=[test for test in tests if not can_fail(test)],
            last=[test for test in tests if can_fail(test)],
        )
        # The edges of multiway joins that no test has thinned, and so match the graph's own rows.
        self._plain: set[str] = set()

    def matches(self, order: JoinTree | None, variable_orders: Sequence[Sequence[str]] = ()) -> Table:
        """The edges among each of the `variable_orders` are joined at once. `order` calls them by the first edge."""
        assert order is not None
        pattern, joins = self.node.pattern, self.joins
        for data in self.inputs:
            for table in data.rows.values():
                self.engine.hold(table)
        comparisons = [self._take_comparisons(variables) for variables in variable_orders]
        cyclic = [edge for variables in variable_orders for edge in edges_among(pattern, variables)]
        for edge in pattern.edges:
            rows = self._cyclic_edge_rows(edge) if edge in cyclic else self.engine.tallied(self._edge_rows(edge))
            joins.parts[edge.name] = Part(rows, self.node.input.schema.has_keys)
        for vertex in pattern.vertices:
            if not pattern.is_bound(vertex.name):
                joins.parts[vertex.name] = Part(self.engine.tallied(joins.tested(self._vertex_rows(vertex.name))))
        for variables, compared in zip(variable_orders, comparisons, strict=True):
            self._join_at_once(variables, compared)
        if self.engine.pieces == 1 or isinstance(order, str):
            return joins.matched(order).table
        # Every match holds one row of each part, and so is found with exactly one choice of pieces.
        cut, found = list(_first_joined(order)), []
        for choice in itertools.product(range(self.engine.pieces), repeat=len(cut)):
            piece = replace(joins, parts=dict(joins.parts))
            for name, number in zip(cut, choice, strict=True):
                whole = joins.parts[name]
                rows = np.arange(number, whole.table.num_rows, self.engine.pieces)
                piece.parts[name] = replace(whole, table=table_of(take(whole.table, rows)))
            found.append(piece.reduced(piece.matched(order)))
        return self.engine.concat(found)

    def _take_comparisons(self, variables: Sequence[str]) -> list[Comparison]:
        """The tests that a multiway join applies as it binds these variables."""
        found = {test: as_comparison(test, self.node.pattern) for test in self.joins.waiting}
        taken = {test: each for test, each in found.items() if each and {each.left, each.right} <= set(variables)}
        self.joins.waiting = [test for test in self.joins.waiting if test not in taken]
        return list(taken.values())

    def _join_at_once(self, variables: Sequence[str], comparisons: Sequence[Comparison]) -> None:
        """Replace the parts of the edges among the variables by one.

        The multiway join binds vertices. An edge that has more to give, a column or parallel edges to count, is then
        joined to its ends.
        """
        joins, edges = self.joins, edges_among(self.node.pattern, variables)
        parts = {edge: joins.parts.pop(edge.name) for edge in edges}
        tables, atoms = self._atoms(parts)
        read, ids = joins.wanted(), {name: slot("id", name) for name in variables}
        carriers = {
            edge: joins.narrowed(part, also=(ids[edge.tail], ids[edge.head]))
            for edge, part in parts.items()
            if read.intersection(part.columns).difference(ids.values()) or self._is_counted_apart(edge)
        }
        ends = {end for edge in carriers for end in (edge.tail, edge.head)}
        kept = [name for name in variables if joins.counts_matches or ids[name] in read or name in ends]
        join = MultiwayJoin(tuple(variables), atoms, tuple(comparisons), tuple(kept or variables[:1]))
        known = {*ids.values(), *(name for part in carriers.values() for name in part.columns)}
        tests = [test for test in joins.waiting if known.issuperset(map(slot_of, columns(test)))]
        last = [] if joins.parts else joins.last
        joins.waiting = [test for test in joins.waiting if test not in tests]
        joins.last = [test for test in joins.last if test not in last]
        rest = (frozenset(joins.wanted()), joins.ids, joins.counts_matches, tests, last)
        carried = [part.table for part in carriers.values()]
        if (tests or last) and not joins.counts_matches:
            complete = partial(_completed_locally, type(self.layout), rest)
            rows = self.engine.tallied(join.run(self.engine, tables, complete, carried))
        else:
            found = self.engine.tallied(join.run(self.engine, tables))
            rows = _completed(BinaryJoins(self.layout, *rest), found, *carried) if carried or tests or last else found
        joins.parts[edges[0].name] = Part(rows, repeats=True)

    def _atoms(self, parts: dict[EdgeVariable, Part]) -> tuple[list[Table], tuple[Atom, ...]]:
        """The tables of arcs, and which one each edge reads. The plain edges of one graph share theirs."""
        tables: dict[object, Table] = {}
        atoms = []
        for edge, part in parts.items():
            is_plain = edge.name in self._plain
            source = self.node.origins[edge.name] if is_plain else edge
            rows = self._rows_of(edge.name) if is_plain else part.table
            ends = same(ENDS) if is_plain else {"src": slot("id", edge.tail), "dst": slot("id", edge.head)}
            tables.setdefault(source, self.engine.project(rows, {**ends, **timing(rows)}))
            atoms.append(
                Atom(edge.tail, edge.head, list(tables).index(source), is_plain and self._goes_both_ways(edge))
            )
        return list(tables.values()), tuple(atoms)

    def _goes_both_ways(self, edge: EdgeVariable) -> bool:
        return not (edge.directed and self.node.schema.directed)

    def _is_counted_apart(self, edge: EdgeVariable) -> bool:
        """Whether matches are counted that differ in this edge, and not in its ends."""
        schema = self.node.input.schema
        return self.node.counts_matches and (schema.has_keys or (schema.directed and not edge.directed))

    def _rows_of(self, variable: str) -> Table:
        position, relation = self.node.origins[variable]
        return self.inputs[position].rows[relation]

    def _own_columns(self, variable: str) -> dict[str, str]:
        return {slot_of(column): slot(column.name) for column in self.read if column.variable == variable}

    def _vertex_rows(self, variable: str) -> Table:
        rows = self._rows_of(variable)
        return self.engine.project(rows, {slot("id", variable): "id", **timing(rows), **self._own_columns(variable)})

    def _edge_rows(self, edge: EdgeVariable) -> Table:
        rows, tail, head = self._rows_of(edge.name), slot("id", edge.tail), slot("id", edge.head)
        carried = {**timing(rows), **self._own_columns(edge.name)}
        table = self.engine.project(rows, {tail: "src", head: "dst", **carried}, "src = dst" if tail == head else None)
        if tail != head and self._goes_both_ways(edge):
            reverse = self.engine.project(rows, {tail: "dst", head: "src", **carried}, "src <> dst")
            table = self.engine.concat([table, reverse])
        table = self.joins.tested(table)
        for variable in dict.fromkeys((edge.tail, edge.head)):
            if variable not in self.bound and variable in self._vertex_tests:
                key, test = {variable: slot("id", variable)}, self._vertex_tests[variable]
                table, _ = self.layout.prefiltered(table, key, self._rows_of(variable), test)
            if variable not in self.bound and self._must_visit(variable, edge):
                table = self.joins.tested(self._visiting(table, variable))
            self.bound.add(variable)
        return table

    def _cyclic_edge_rows(self, edge: EdgeVariable) -> Table:
        """For a multiway join, which sees no properties. So each test of the edge and its two ends is applied here."""
        ends = (edge.tail, edge.head)
        own = partial(_reading_only, {edge.name, *ends})
        visits = any(end in self._vertex_tests or self._must_visit(end, edge) for end in set(ends) - self.bound)
        if not (visits or own(self.joins.waiting)):
            self._plain.add(edge.name)
            if not (self._own_columns(edge.name) or self._is_counted_apart(edge)):
                self.bound.update(ends)
                rows, names = self._rows_of(edge.name), dict(zip((slot("id", end) for end in ends), ENDS, strict=True))
                return self.engine.project(rows, {**names, **timing(rows)})
        table = self._edge_rows(edge)
        names = same(table.schema.names)
        for end in {c.variable: None for c in columns(*own(self.joins.waiting)) if slot_of(c) not in names}:
            table = self._visiting(table, end)
        return self.engine.tallied(self.engine.hold(self.engine.project(self.joins.tested(table), names)))

    def _visiting(self, table: Table, variable: str) -> Table:
        rows, key = self._rows_of(variable), slot("id", variable)
        read = {name: column for name, column in self._own_columns(variable).items() if name != key}
        return self.layout.attach_vertex(table, key, self.engine.project(rows, {"id": "id", **timing(rows), **read}))

    def _must_visit(self, variable: str, edge: EdgeVariable) -> bool:
        """An edge vouches for its ends, unless their properties are read or they must be in the other graph."""
        tagged = next(vertex.from_other for vertex in self.node.pattern.vertices if vertex.name == variable)
        return (tagged and not edge.from_other) or bool(self._own_columns(variable).keys() - {slot("id", variable)})


def _reading_only(variables: set[str], tests: Sequence[Expr]) -> list[Expr]:
    return [test for test in tests if variables.issuperset(column.variable for column in columns(test))]


def _completed(joins: BinaryJoins, bindings: Table, *edges: Table) -> Table:
    """What is read of the matches that have these vertices, and that pass the tests."""
    joins.parts = {str(at): Part(table, repeats=True) for at, table in enumerate([bindings, *edges])}
    return joins.reduced(joins.matched(reduce(lambda tree, leaf: (tree, leaf), list(joins.parts))))


def _completed_locally(layout: type[Layout], settings: tuple[Any, ...], bindings: Table, *edges: Table) -> Table:
    """The same within a task, for one batch of a multiway join."""
    with LocalEngine(threads=1) as engine:
        return _completed(BinaryJoins(layout(engine), *settings), bindings, *edges)


def _first_joined(tree: JoinTree) -> Iterator[str]:
    """One part from each join of two bare ones. Every join has such a part below it."""
    if not isinstance(tree, str):
        if isinstance(tree[0], str) and isinstance(tree[1], str):
            yield tree[0]
        for side in tree:
            yield from _first_joined(side)
