"""A snapshot that is divided into blocks gives what one task gives, and the planner moves its edges once."""

import numpy as np
import pyarrow as pa
import pytest

import evograph as eg
from evograph._calibration.measure import divided
from evograph.algebra.logical import topological
from evograph.physical_ops.dataset import BY_KEY
from evograph.physical_ops.divided import components, parcels
from evograph.physical_ops.names import key_slots
from evograph.planner.steps import run_step
from tests.support import assert_same_rows, divided_locally, operators

ANALYTICS = {
    "components": lambda g, _: g.connected_components(),
    "pagerank": lambda g, _: g.pagerank(),
    "weighted pagerank": lambda g, _: g.pagerank(weight="w * 1e306", iterations=5),
    "no steps": lambda g, _: g.pagerank(iterations=0),
    "hops": lambda g, source: g.shortest_paths(source),
    "lengths": lambda g, source: g.shortest_paths(source, weight="w", direction="in"),
    "near": lambda g, source: g.shortest_paths(source, weight="w / 2", direction="both").filter_vertices(
        "distance <= 3"
    ),
    "triangles": lambda g, _: g.triangles(),
    "clustering": lambda g, _: g.clustering(),
    "a chain": lambda g, _: (
        g.connected_components().pagerank(iterations=2).top_vertices(5, "pagerank * 1e3 + length(concat(id))")
    ),
}
GRAPHS = {
    "plain": {},
    "undirected text": {"directed": False, "id_type": "text"},
    "lonely vertices": {"vertex_life": "always", "vertices": {"id": range(-5, 130), "age": range(135)}},
    "keys": {"key": True},
}


def skewed(options):
    """A small snapshot and two large ones, with hubs, loops, repeats and NULL weights."""
    random = np.random.default_rng(0)
    src, dst = (np.append(0, (120 * random.random(599) ** power).astype(int)) for power in (3, 1.5))
    weights = pa.array(random.integers(0, 9, 600), mask=random.random(600) < 0.1)
    rows = {"src": src, "dst": dst, "time": np.repeat([0, 1, 2], [20, 400, 180]), "w": weights}
    return eg.read_edges(rows, **options, **({} if "key" in options else {"edges": {"w": "max(w)"}}))


@pytest.mark.parametrize("kind", GRAPHS)
@pytest.mark.parametrize("name", ANALYTICS)
def test_blocks_give_what_one_task_gives(name, kind):
    query = ANALYTICS[name](skewed(GRAPHS[kind]), "0" if "text" in kind else 0)
    query = query if name != "a chain" else query.select_vertices("component")
    for which, tasks in ((0, 3), (-1, 7)):
        assert_same_rows(divided_locally(query, which, tasks), query.execute("local", "RG"), ["vertices"])


def one_snapshot(src, dst):
    return eg.read_edges({"src": src, "dst": dst, "time": np.zeros(len(src), int)})


@pytest.mark.parametrize("is_shuffled", [False, True])
def test_a_long_path_takes_few_rounds(monkeypatch, is_shuffled):
    ids, rounds, superstep = np.arange(4000), [], components.superstep
    ids = np.random.default_rng(0).permutation(ids) if is_shuffled else ids
    monkeypatch.setattr(components, "superstep", lambda *call: rounds.append(1) or superstep(*call))
    found = divided_locally(one_snapshot(ids[1:], ids[:-1]).connected_components(), tasks=9).vertices
    assert (found.num_rows, set(found["component"].to_pylist())) == (4000, {0})
    assert len(rounds) <= 16


@pytest.mark.parametrize("name", ["components", "pagerank", "hops", "triangles"])
def test_no_block_holds_all_edges_of_a_hub(monkeypatch, name):
    sizes, table = [], parcels._mailboxes

    def measured(grid, tables):
        sizes.extend(
            pa.concat_tables(tables).group_by("part").aggregate([("content", "list")])["content_list"].to_pylist()
        )
        return table(grid, tables)

    monkeypatch.setattr(parcels, "_mailboxes", measured)
    divided_locally(ANALYTICS[name](one_snapshot(np.zeros(50_000, int), np.arange(50_000)), 0), tasks=9)
    assert max(sum(map(len, own)) for own in sizes) < 16 * 50_000 / 1.5


def exchanges(plan):
    return [node["detail"] for node in plan.to_dict()["nodes"] if node["operator"] == "Exchange"]


class TestPlans:
    @pytest.fixture(scope="class")
    @staticmethod
    def even():
        return one_snapshot(*np.random.default_rng(0).integers(0, 100_000, (2, 600_000)))

    def test_a_snapshot_is_divided_only_if_it_does_not_fit(self, even):
        assert "dimension" not in str(exchanges(even.pagerank().explain(engine="spark", memory="1GB")))
        assert "one dimension" in str(exchanges(even.pagerank().explain(engine="spark", memory="20MB")))
        assert "Exchange" not in operators(even.pagerank().explain(engine="local"))

    def test_a_hub_takes_two_dimensions(self):
        star = one_snapshot(np.zeros(600_000, int), np.arange(600_000))
        assert "two dimensions" in str(exchanges(star.pagerank().explain(engine="spark", memory="20MB")))

    @pytest.mark.parametrize(("memory", "way"), [("20MB", "dimension"), ("1GB", "by snapshot")])
    def test_neighbouring_analytics_share_an_exchange(self, even, memory, way):
        plan = even.connected_components().pagerank().shortest_paths(0).explain(False, "spark", "RG", memory=memory)
        assert sum(way in detail for detail in exchanges(plan)) == 1


@pytest.fixture
def shuffled(spark, monkeypatch):
    """The columns of each table that is put into buckets."""
    from evograph.engines.spark import SparkEngine

    tables, original = [], SparkEngine._in_buckets

    def noted(self, placement, inputs, *rest):
        tables.extend(table.schema.names for table, _ in inputs)
        return original(self, placement, inputs, *rest)

    monkeypatch.setattr(SparkEngine, "_in_buckets", noted)
    return tables


@pytest.mark.sessions("local", "connect")
def test_edges_that_are_by_snapshot_stay_there(spark, shuffled):
    query = skewed({}).select_edges().connected_components().triangles().pagerank(iterations=2)
    assert_same_rows(query.execute(spark, "RG", only="vertices"), query.execute("local"), ["vertices"])
    assert sum("src" in columns for columns in shuffled) == 1


@pytest.mark.parametrize("name", ["components", "weighted pagerank", "hops", "triangles"])
def test_a_snapshot_that_is_smaller_than_expected_is_solved_whole(spark, name):
    query = ANALYTICS[name](skewed({}), 0)
    plan = divided(query, spark, tasks=0.1)[-1]
    assert "dimension" in str(exchanges(plan))
    assert_same_rows(plan.execute(), query.execute("local"), ["vertices"])


def test_held_groups_need_no_second_shuffle(spark, shuffled):
    from evograph.engines.spark import SparkEngine

    def counted(table):
        return table.group_by("k").aggregate([("k", "count")])

    with SparkEngine(spark) as engine:
        rows = engine.adopt(pa.table({"k": np.arange(300_000) % 7}))
        held = engine.hold(engine.apply(lambda table: table, (rows, ["k"])))
        found = engine.collect(engine.apply(counted, (held, ["k"])))
    assert (sorted(found["k"].to_pylist()), len(shuffled)) == (list(range(7)), 1)


def test_rounds_move_no_arcs_and_leave_no_cache(spark):
    from evograph.engines.spark import SparkEngine

    with SparkEngine(spark) as engine:
        staying = engine.hold(engine.exchange(engine.adopt(pa.table({"k": range(9)})), ["k"], groups=9))
        moving = engine.adopt(pa.table({"k": range(9)}))
        both = engine.apply(lambda *tables: pa.concat_tables(tables), (staying, ["k"]), (moving, ["k"])).as_rows()
        assert len(both.collect()) == 18
        plan = both._jdf.queryExecution().executedPlan().finalPhysicalPlan().toString()
        assert "ENSURE_REQUIREMENTS" not in plan
        assert "InMemoryTableScan" in plan
    assert spark._jsparkSession.sharedState().cacheManager().isEmpty()


@pytest.mark.parametrize(
    "query",
    [
        lambda g: g.aggregate("s", "sum(edge.w)"),
        lambda g: g.subgraph("(a)-[x]->(b)-[y]->(c)", "x"),
        lambda g: g.join_vertices({"id": [1], "team": ["a"]}),
        lambda g: g.difference(g.filter_edges("w > 4"), of="edges"),
    ],
    ids=["aggregate", "subgraph", "join_vertices", "difference"],
)
def test_rows_are_by_key_where_the_planner_takes_them_to_be(spark, query):
    from evograph.engines.spark import SparkEngine

    results, checked = {}, 0
    with SparkEngine(spark) as engine:
        for node in topological(query(skewed({})).explain(False, spark, "VE")._root):
            step = node.priced.step
            data = results[node] = run_step(engine, node, [results[child] for child in node.inputs])
            for relation in (relation for relation in data.rows if step.state.has(relation, BY_KEY)):
                assert data.rows[relation].grouped_by == tuple(key_slots(step.node.schema, relation)), step.method.key
                checked += not step.phase and relation in step.writes
    assert checked
