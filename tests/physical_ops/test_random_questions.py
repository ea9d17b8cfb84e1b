"""Every method of `match`, `journeys` and `motifs` against the reference, on seeded random graphs and questions."""

import itertools
import os
from collections import Counter

import pytest

from evograph._calibration.questions import plans_by_method
from evograph.physical_ops import catalog
from evograph.planner import ideas
from tests.random_questions import DRAWS, as_multiset, questions
from tests.support import insisting, operators

pytestmark = pytest.mark.filterwarnings("ignore:The (source|target) .* is never alive:evograph.DataWarning")
_FEW_TRIES = 5_000
_EACH = int(os.environ.get("EVOGRAPH_TEST_QUESTIONS", "0"))
each_question = pytest.mark.parametrize("method", DRAWS)


def plans_of(rows, turn):
    plans = [*plans_by_method(rows), *(rows.plans(1, "local", rewrite=False) if turn % 4 == 0 else [])]
    demanding = insisting(rows, ideas.VERTICES_IN_DEMAND, only="vertices")
    return plans + [demanding] * ("Restrict" in operators(demanding))


def check(question, turn):
    """The rows of each plan, and in turn the count or some rows of each. Gives the methods that ran."""
    rows, expected, description = question
    plans = plans_of(rows, turn)
    for plan in plans:
        found = plan.execute()
        assert found.schema == rows.schema
        assert as_multiset(found.to_pylist()) == expected, f"{description}\n{plan}"
    for plan in plans_by_method(rows.limit(3) if turn % 3 == 0 else rows._counted()):
        found = plan.execute().to_pylist()
        if turn % 3 == 0:
            assert len(found) == min(3, expected.total()) and as_multiset(found) <= expected, f"{description}\n{plan}"
        else:
            assert found == [{"count": expected.total()}], f"{description}\n{plan}"
    return {node["method"] for plan in plans for node in plan.to_dict()["nodes"]}


def check_many(method, seed, count, most_tries=_FEW_TRIES):
    ran = Counter()
    for turn, question in enumerate(itertools.islice(questions(method, seed, most_tries), _EACH or count)):
        ran.update(check(question, turn))
    return ran


@pytest.fixture
def small_batches(monkeypatch):
    """Searches stop and go on in the middle of a vertex's events, and use the index of pairs. Joins take one id."""
    monkeypatch.setattr("evograph.physical_ops.events.search._BATCH_WORDS", 1)
    monkeypatch.setattr("evograph.physical_ops.events.search._LEAST_ROWS", 7)
    monkeypatch.setattr("evograph.physical_ops.events.search.VISITS_PER_ARC", -1)
    monkeypatch.setattr("evograph.physical_ops.methods.matches._BYTES_PER_ROW", 1e30)


@pytest.fixture
def by_ranges(monkeypatch):
    """The local engine divides the work by time, as Spark does."""
    monkeypatch.setattr("evograph.physical_ops.events.dividing.is_divided", lambda _: True)
    monkeypatch.setattr("evograph.physical_ops.events.dividing.cores_of", lambda _: 4)


@each_question
def test_every_method_agrees_with_the_reference(method):
    waiting = {each.key for each in catalog.METHODS if each.name.startswith(method)}
    for turn, question in enumerate(itertools.islice(questions(method, 0, _FEW_TRIES), 100)):
        waiting -= check(question, turn)
        if not waiting and turn >= {"match": 20, "journeys": 12, "motifs": 10}[method]:
            break
    assert not waiting


@pytest.mark.parametrize("method", ["match", "journeys"])
def test_the_size_of_a_batch_makes_no_difference(method, small_batches):
    assert check_many(method, 1, 4, 500)


@each_question
def test_ranges_of_time_make_no_difference(method, by_ranges):
    assert check_many(method, 2, 6)


@pytest.mark.sweep
@each_question
def test_many_more_questions(method):
    assert check_many(method, 3, 40, 20_000)


@pytest.mark.spark
@each_question
def test_spark_agrees_with_the_reference(method, spark):
    for rows, expected, description in itertools.islice(questions(method, 4), _EACH or 1):
        assert as_multiset(rows.execute(spark).to_pylist()) == expected, description
