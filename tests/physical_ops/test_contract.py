"""What every operator and every physical method owes the rest of the system. One that is added is tested here."""

import ast
import functools
import itertools
from collections import defaultdict
from dataclasses import replace
from random import Random

import networkx as nx
import numpy as np
import pytest

import evograph as eg
from evograph._calibration import measure
from evograph._calibration.workload import Graphs, Shape
from evograph._cli.query import OPERATORS
from evograph.algebra import types
from evograph.algebra.expressions import Call, Column
from evograph.algebra.functions import literal
from evograph.algebra.logical import Node, overlap, possible_span, topological
from evograph.algebra.operators.demand import Restrict, Spans
from evograph.algebra.operators.messages import Degree
from evograph.algebra.operators.periods import Slice
from evograph.algebra.operators.rowwise import Filter, keep_only
from evograph.algebra.operators.sets import Difference, Intersection
from evograph.algebra.operators.windows import Window
from evograph.algebra.regions import EVERYTHING, NOTHING, Region
from evograph.algebra.schema import BOTH, RELATIONS
from evograph.algebra.tables import TableNode
from evograph.engines.local import LocalEngine
from evograph.physical_ops import catalog
from evograph.physical_ops.dataset import INDEXED, MERGED, SORTED_BY_KEY, SORTED_BY_TIME, UNIQUE
from evograph.physical_ops.layouts.og import Indexed
from evograph.physical_ops.names import key_slots, slot
from evograph.planner import choose
from evograph.planner.execute import Run
from evograph.planner.ideas import COSTED, Overruled
from evograph.planner.rewrite import rewrite
from evograph.planner.steps import run_step
from evograph.stats.estimators.common import estimate
from evograph.stats.estimators.patterns import estimate_matching
from tests.random_queries import draw_graphs, draw_lazily
from tests.reference import Reference
from tests.support import REPRESENTATIONS, ROOT, assert_agrees, close, graph

pytestmark = pytest.mark.filterwarnings("ignore:The (source|target) .* is never alive:evograph.DataWarning")
_SEEDS, _GRAPHS, _EXAMPLES, _RUNS = 3000, 64, 6, 4


def _leaves(kind):
    below = [each for each in kind.__subclasses__() if each.__module__.startswith("evograph.")]
    return {leaf for each in below for leaf in _leaves(each)} or {kind}


# Those that give tables have tests of their own, against reference meanings of another kind.
TABLE_TYPES = sorted(_leaves(TableNode), key=lambda kind: kind.__name__)
NODE_TYPES = sorted(_leaves(Node) - set(TABLE_TYPES), key=lambda kind: kind.__name__)
each_operator = pytest.mark.parametrize("kind", NODE_TYPES, ids=lambda kind: kind.__name__)


@functools.cache
def graphs(seed):
    """Queries share them, since loading takes far longer than drawing steps."""
    return draw_graphs(Random(f"graphs {seed}"))


@functools.cache
def drawn(seed):
    return draw_lazily(Random(seed), most_steps=3, graphs=graphs(seed % _GRAPHS))


def named(node, vertex):
    return Call("=", (Column("id", node.schema.id_type), literal(vertex)), types.BOOL)


def narrowed(kind, query, expected, random):
    """The query under one of the nodes that only rewrites make, and a function that gives its reference answer."""
    vertices, edges = expected.cells(0), expected.cells(1)
    tick, seed = random.choice(sorted(vertices))
    if kind is Spans:
        node = Spans((query._node,), ((None, tick - 2), (tick, tick + 1), (tick + 3, tick + 5)))
        vertices = {at: own for at, own in vertices.items() if at[0] - tick in (0, 3, 4) or at[0] < tick - 2}
    else:
        region = random.choice([Region(0, 0), Region(0, 0.5), Region(1, 1), Region(1, 1.5)])
        node, pairs = Restrict((query._node,), region, named(query._node, seed)), [key[:2] for _, key in edges]
        hops = defaultdict(lambda: EVERYTHING, nx.shortest_path_length(nx.Graph([*pairs, (seed, seed)]), seed))
        vertices = {at: own for at, own in vertices.items() if hops[at[1]] <= region.radius}
        edges = {at: own for at, own in edges.items() if hops[at[1][0]] + hops[at[1][1]] <= 2 * region.edges}
    return eg.TGraph(node), lambda: expected._made(vertices, edges, expected.names)


def examples(kind):
    """Random queries that hold such a node with some rows, each with its reference answer and the node."""
    for seed in range(_SEEDS):
        query, answer = drawn(seed)
        if kind in (Restrict, Spans) and answer().cells(0):
            query, answer = narrowed(kind, query, answer(), Random(seed))
        found = [node for node in topological(query._node) if type(node) is kind]
        if found and answer().cells(0):
            yield query, answer(), found[-1]


def rows_of(engine, data, representation, schema, relation):
    """(key, start, end, values), in the table's order."""
    table = Indexed(engine, data).rows(data, relation) if representation in INDEXED else data.rows[relation]
    return list(_periods(engine.collect(table), key_slots(schema, relation), data.timeline))


def _periods(table, keys, bounds=None):
    for row in table.to_pylist():
        period = bounds[row["snap"] :][:2].tolist() if "snap" in row else (row["t0"], row["t1"])
        values = {name: value for name, value in row.items() if name.startswith("p_") and name not in keys}
        yield tuple(row[key] for key in keys), *period, values


def by_tick(rows):
    return {(tick, key): values for key, start, end, values in rows for tick in range(start, end)}


def meaning(node, only=None, rewrite=False):
    """With `rewrite`, by every idea that applies."""
    options = choose.Options.checked("local", None, rewrite, only, None)
    planning = choose.plan(node, replace(options, overruled=Overruled(insists=frozenset(COSTED if rewrite else ()))))
    with LocalEngine() as engine:
        tables = Run(planning.space, planning.best, engine).result(planning.options.wanted).rows
    return {relation: by_tick(_periods(table, key_slots(node.schema, relation))) for relation, table in tables.items()}


def ticks(cells):
    return {tick for tick, _ in cells["vertices"]}


def ends(edges):
    return {(tick, (end,)) for tick, key in edges for end in key[:2]}


def check_traits(node, random):
    whole, inputs = meaning(node), [meaning(each) for each in node.inputs]
    if inputs and not node.extends_periods:
        assert ticks(whole) <= set().union(*map(ticks, inputs)), "extends_periods"
    if node.keeps_implied_vertices and all(ends(each["edges"]) == each["vertices"].keys() for each in inputs):
        assert ends(whole["edges"]) == whole["vertices"].keys(), "keeps_implied_vertices"
    for relation in RELATIONS:
        for name in filter(functools.partial(node.schema.is_fixed, relation), node.schema.properties(relation)):
            values = {(key, repr(own[slot(name)])) for (_, key), own in whole[relation].items()}
            assert len(values) == len(dict(values)), "fixed"
    if node.schema.edges_live_once:
        births = [key for tick, key in whole["edges"] if (tick - 1, key) not in whole["edges"]]
        assert len(births) == len(set(births)), "keeps_edges_unbroken"
    if found := ticks(whole):
        assert overlap((min(found), max(found) + 1), possible_span(node)) == (min(found), max(found) + 1), (
            "possible_span"
        )
    span = (first := random.choice(sorted(ticks(whole)) or [0]), first + random.randint(1, 4))
    if inputs and (needed := node.input_span(span)):
        below = node.over(*(Slice((each,), needed) for each in node.inputs))
        assert close(meaning(Slice((below,), span)), meaning(Slice((node,), span))), "input_span"
    for _, (seed,) in random.sample(sorted(whole["vertices"]), min(2, len(whole["vertices"]))):
        region = random.choice([Region(0, NOTHING), Region(0, 0), Region(1, 0.5), Region(EVERYTHING, 0.5)])
        asked = Restrict((node,), region, named(node, seed))
        assert close(meaning(asked, rewrite=True), meaning(asked)), "input_regions"
    for relation in RELATIONS:
        for name, type_ in node.schema.columns(relation).items():
            pair = Column(name, type_), Column(node.schema.keys(relation)[:2][-1], node.schema.id_type)
            test = Call("<", pair, types.BOOL) if type_ == pair[1].type else Call("is_null", pair[:1], types.BOOL)
            if absorbed := node.filtered(relation, test):
                assert close(meaning(absorbed), meaning(Filter((node,), relation, test))), "filtered"
            if positions := node.filter_inputs(relation, [column.name for column in test.args]):
                below = (Filter((n,), relation, test) if at in positions else n for at, n in enumerate(node.inputs))
                assert close(meaning(node.over(*below)), meaning(Filter((node,), relation, test))), "filter_inputs"
        # Pruning follows what a node says that it reads, takes and passes on.
        names = [name for name in node.schema.properties(relation) if random.random() < 0.5]
        part = keep_only(node, relation, names)
        assert close(meaning(part, relation, rewrite=True), meaning(part, relation)), "pruning"


def check_state(engine, step, data):
    state, label = step.state, step.method.key
    held = {
        relation: rows_of(engine, data, state.representation, step.node.schema, relation) for relation in data.relations
    }
    assert held.keys() == state.relations, label
    cells = {relation: by_tick(rows) for relation, rows in held.items()}
    for relation, rows in held.items():
        if state.has(relation, UNIQUE):
            assert sum(end - start for _, start, end, _ in rows) == len(cells[relation]), f"{label}: UNIQUE"
        # HG's index is cut where its groups meet.
        if state.has(relation, MERGED) and (state.representation != "HG" or relation in data.rows):
            assert all(cells[relation].get((end, key)) != v for key, _, end, v in rows), f"{label}: MERGED"
        # The order is that of the codes, which for text need not be the text's own.
        if (
            state.has(relation, SORTED_BY_KEY)
            and types.TEXT not in (step.node.schema.id_type, step.node.schema.key_type)
            and state.representation == "VE"
        ):
            assert [row[0] for row in rows] == sorted(row[0] for row in rows), f"{label}: SORTED_BY_KEY"
        if state.has(relation, SORTED_BY_TIME) and state.has(relation, UNIQUE):
            assert [row[1] for row in rows] == sorted(row[1] for row in rows), f"{label}: SORTED_BY_TIME"
    if len(cells) == 2 and not state.dangling:
        assert ends(cells["edges"]) <= cells["vertices"].keys(), f"{label}: dangling"
    bounds = {bound for rows in held.values() for row in rows for bound in row[1:3]}
    assert data.timeline is None or bounds <= set(data.timeline.tolist()), f"{label}: timeline"
    if state.exact_timeline:
        changes = {
            t + d
            for own in cells.values()
            for (t, k), v in own.items()
            for d in (0, 1)
            if own.get((t + 2 * d - 1, k)) != v
        }
        assert changes == set(data.timeline.tolist()), f"{label}: exact_timeline"


def checked_run(plan, expected):
    """Locally, whichever engine the plan is for."""
    results = {}
    with LocalEngine() as engine:
        for node in topological(plan._root):
            results[node] = run_step(engine, node, [results[child] for child in node.inputs])
            check_state(engine, node.priced.step, results[node])
    for relation in plan._planning.options.wanted:
        assert_agrees(eg.Result(plan._planning.schema, results[plan._root].rows, None), expected, relation)


def methods_in(plan):
    return {node.priced.step.method for node in topological(plan._root)}


def check_methods(wanted, queries):
    """Run each method in several plans."""
    runs = defaultdict(int)
    for number, (query, expected, _) in enumerate(queries):
        only = (None, "vertices", "edges")[number % 3]
        plans = [plan for each in REPRESENTATIONS for plan in query.plans(1, "local", each, only=only)]
        plans += [rival for plan in plans for rival in measure.other_form(plan)]
        plans += [*measure.regrouping(plans[0], number % 2), *measure.divided(query, "spark")]
        for plan in plans:
            if any(runs[method] < _RUNS for method in methods_in(plan) & wanted):
                checked_run(plan, expected)
                runs |= {method: runs[method] + 1 for method in methods_in(plan)}
        if all(runs[method] >= _RUNS for method in wanted):
            return
    pytest.fail(f"No random query runs {sorted(method.key for method in wanted if runs[method] < _RUNS)} often enough.")


@pytest.mark.parametrize("kind", NODE_TYPES + TABLE_TYPES, ids=lambda kind: kind.__name__)
def test_an_operator_has_methods_and_an_estimate(kind):
    assert [method for method in catalog.METHODS if method.node_type is kind]
    assert any(each.dispatch(kind) is not each.dispatch(object) for each in (estimate, estimate_matching))


@pytest.mark.parametrize("name", OPERATORS)
def test_an_operator_has_a_reference_meaning(name):
    assert callable(getattr(Reference, name, None))


@each_operator
@pytest.mark.parametrize(
    "seeds",
    [pytest.param(range(2), id="first"), pytest.param(range(2, _EXAMPLES), id="more", marks=pytest.mark.sweep)],
)
def test_an_operators_traits_hold_on_random_graphs(kind, seeds):
    found = [node for _, _, node in itertools.islice(examples(kind), seeds.start, seeds.stop)]
    assert len(found) == len(seeds), "tests/random_queries.py needs a step for it"
    for seed, node in zip(seeds, found, strict=True):
        check_traits(node, Random(seed))


@pytest.mark.parametrize("kind", [*NODE_TYPES, Node], ids=lambda kind: kind.__name__.replace("Node", "enforcers"))
def test_each_method_is_right_and_provides_what_it_declares(kind):
    wanted = {method for method in catalog.METHODS if method.node_type is kind}
    check_methods(wanted, examples(Window if kind is Node else kind))


def test_every_method_has_a_calibration_query():
    """Calibration draws its plans at random, so a method may take a few rounds to come up."""
    random = np.random.default_rng(0)
    unmeasured = {method.key for method in catalog.METHODS if method.node_type not in TABLE_TYPES}
    graphs = Graphs.load(Shape(300, 70, 5.0, 3, 1))
    for query in graphs.divisible_queries():
        plans = measure.candidates(query, "spark", random, np.inf) + measure.divided(query, "spark")
        unmeasured -= {method.key for plan in plans for method in methods_in(plan)}
    for query in graphs.queries(random) * 4:
        if unmeasured:
            plans = measure.candidates(query, "local", random, np.inf)
            unmeasured -= {method.key for plan in plans for method in methods_in(plan)}
    assert unmeasured == set()


@pytest.mark.parametrize(
    ("kind", "trait", "lie", "noticed"),
    [
        (Window, "extends_periods", False, "extends_periods"),
        (Window, "input_span", lambda self, span: span, "input_span"),
        (Intersection, "keeps_implied_vertices", True, "keeps_implied_vertices"),
        (Difference, "filter_inputs", lambda *_: [1], "filter_inputs"),
        (Degree, "input_regions", lambda self, region: (region,), "input_regions"),
    ],
)
def test_a_false_trait_is_noticed(monkeypatch, kind, trait, lie, noticed):
    monkeypatch.setattr(kind, trait, lie, raising=False)
    with pytest.raises(AssertionError, match=noticed):
        for seed, (_, _, node) in enumerate(examples(kind)):
            check_traits(node, Random(seed))


def test_a_false_form_is_noticed(monkeypatch):
    [method] = (each for each in catalog.METHODS if each.key == "VE.window")
    monkeypatch.setattr(type(method), "provides", lambda self, task: dict.fromkeys(task.computes, UNIQUE | MERGED))
    with pytest.raises(AssertionError, match=r"VE\.window: (UNIQUE|MERGED)"):
        for query, expected, _ in examples(Window):
            checked_run(query.explain(False, "local", "VE"), expected)


def test_nothing_is_moved_past_or_pruned_below_a_node_that_declares_nothing():
    class Opaque(Node):
        pass

    below = graph([(1, 2, 0, 9, 5)], edge_types={"w": types.INT}).degree()._node
    query = eg.TGraph(Opaque((below,))).slice(2, 4).filter_edges("src > 0").select_vertices().select_edges()
    for wanted in (BOTH, frozenset(["edges"])):
        [kept] = (node for node in topological(rewrite(query._node, wanted)[0]) if isinstance(node, Opaque))
        assert kept.input is below


def test_only_the_rules_and_the_order_of_joins_name_operators():
    naming = {
        path.stem
        for layer in ("planner", "cost_model", "engines")
        for path in (ROOT / layer).glob("*.py")
        for line in ast.walk(ast.parse(path.read_text()))
        if isinstance(line, ast.ImportFrom) and ".operators" in line.module and path.parent.name != "rules"
    }
    assert naming == {"estimates", "join_order", "variable_order"}
