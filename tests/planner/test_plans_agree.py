"""Random queries on random graphs: every plan, on every engine, against the reference.

Hypothesis draws only a seed: its own generators favour empty graphs, on which all plans agree.
"""

from random import Random

import pyarrow as pa
import pytest
from hypothesis import given, note, settings
from hypothesis import strategies as st

from evograph.planner.ideas import COSTED
from tests.random_queries import draw_query, load
from tests.support import REPRESENTATIONS, assert_agrees, insisting, table

pytestmark = pytest.mark.filterwarnings("ignore:The (source|target) .* is never alive:evograph.DataWarning")


@pytest.mark.parametrize("batch", range(4))
@settings(max_examples=30)
@given(seed=st.integers(0, 2**32))
@pytest.mark.thinned(4)
def test_every_representation_with_and_without_rewrites(batch, seed):
    random = Random(seed + batch * 2**33)
    query, expected = draw_query(random, tell=note)
    for representation in REPRESENTATIONS:
        for rewrite in (True, False):
            assert_agrees(query.execute("local", representation, rewrite), expected)
    only = random.choice(["vertices", "edges"])
    assert_agrees(query.execute("local", random.choice([None, *REPRESENTATIONS]), only=only), expected, only)
    for idea in COSTED:
        assert_agrees(insisting(query, idea).execute(), expected)


@settings(max_examples=30)
@given(seed=st.integers(0, 2**32))
@pytest.mark.sweep
def test_alternative_plans_in_several_tasks(small_tasks, seed):
    random = Random(seed + 2**40)
    query, expected = draw_query(random, tell=note)
    only = random.choice([None, "vertices", "edges"])
    plans = query.plans(40, "local", only=only) + [query.explain(False, "local", r, only=only) for r in REPRESENTATIONS]
    for plan in random.sample(plans[:-4], min(4, len(plans) - 4)) + plans[-4:]:
        assert_agrees(plan.execute(), expected, only)


@pytest.mark.spark
@pytest.mark.parametrize("representation", REPRESENTATIONS)
@settings(max_examples=3)
@given(seed=st.integers(0, 2**32))
@pytest.mark.thinned(4)
def test_on_spark(spark, representation, seed):
    query, expected = draw_query(Random(f"{representation} {seed}"), most_steps=3, tell=note)
    assert_agrees(query.execute(spark, representation), expected)


def test_the_comparison_notices_a_wrong_answer():
    edges = pa.table({"src": [1], "dst": [2], "valid_from": [0], "valid_to": [3]})
    graph, expected = load(None, edges, True)
    with pytest.raises(AssertionError, match="against"):
        assert_agrees(graph.degree("d", "in").execute(), expected.degree("d", "out"))
    with pytest.raises(AssertionError, match="differ"):
        assert_agrees(graph.slice(1).execute(), expected)


@pytest.mark.parametrize("spacing", [1, 300])
def test_analytics_on_a_larger_graph_with_close_or_scattered_ids(spacing):
    random, ids = Random(spacing), range(0, 150 * spacing, spacing)
    periods = {
        tuple(random.sample(ids, 2)): (t, t + random.choice([1, 5, 90])) for t in random.choices(range(80), k=300)
    }
    links = [(*pair, *period) for pair, period in periods.items()]
    graph, expected = load(table("vertices", [(vertex, 0, 170) for vertex in ids]), table("edges", links), True)
    graph, expected = (g.core_numbers().strong_components("strong") for g in (graph, expected))
    graph, expected = (g.degree().connected_components().shortest_paths(0).triangles() for g in (graph, expected))
    for representation in REPRESENTATIONS[1:]:
        assert_agrees(graph.execute("local", representation, only="vertices"), expected, "vertices")
