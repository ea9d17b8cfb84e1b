"""The harness's plain questions and their experts' spellings mean the same."""

import pytest

from evograph._calibration.workload import Shape
from experiments.harness import questions
from tests.support import assert_same_rows


@pytest.fixture(scope="module")
def graphs():
    table = Shape(4000, 100, 1.0, 20, 3).table()
    return questions.Graphs(table.select(["src", "dst", "start"]), time="start")


@pytest.mark.parametrize("question", [each for each in questions.QUESTIONS if each.expert], ids=lambda each: each.name)
def test_both_spellings_give_the_same_rows(graphs, question):
    plain, expert = (graphs.query(question.graph, text).execute("local") for text in (question.plain, question.expert))
    assert plain.vertices.num_rows
    assert_same_rows(plain, expert, [question.only] if question.only else ["vertices", "edges"])


def test_a_row_tells_both_times_and_the_planners_choice(graphs):
    assert float(questions.question_row(graphs, questions.QUESTIONS[0], 1)[3]) > 0
    assert questions.choice_row(graphs, *questions.CHOICES[1], 1)[-2] == "without"
