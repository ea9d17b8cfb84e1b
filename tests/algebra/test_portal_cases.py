"""The known results of Portal's authors and of the paper's figures."""

import datetime as dt
import functools
import json
import warnings

import pyarrow as pa
import pytest

import evograph as eg
from tests.support import KEYS, PERIOD, REPRESENTATIONS, shared

CASE_COUNT = 52


@functools.cache
def cases():
    found = [json.loads(line) for line in shared("cases/portal.jsonl").read_text().splitlines()]
    assert len(found) == CASE_COUNT
    return found


def dated(rows):
    return [{**row, **{name: dt.date.fromisoformat(row[name]) for name in PERIOD}} for row in rows]


def canonical(rows):
    return sorted(sorted((name, repr(value)) for name, value in row.items() if value is not None) for row in rows)


def check(number, **options):
    case, graphs = cases()[number], {}
    for name, relations in case["graphs"].items():
        with warnings.catch_warnings(action="ignore", category=eg.DataWarning):
            graphs[name] = eg.from_tables(*(dated(relations[r]) or pa.table({}) for r in KEYS), case["resolution"])
    result = eval(case["query"], {"__builtins__": {}}, graphs).execute(**options)
    for relation in case["expected"]:
        assert canonical(getattr(result, relation).to_pylist()) == canonical(dated(case["expected"][relation])), case[
            "name"
        ]


@pytest.mark.parametrize("representation", [None, *REPRESENTATIONS])
@pytest.mark.parametrize("number", range(CASE_COUNT))
@pytest.mark.thinned(2)
def test_locally(number, representation):
    check(number, engine="local", representation=representation)


@pytest.mark.spark
@pytest.mark.sampled
@pytest.mark.parametrize("number", range(CASE_COUNT))
def test_on_spark(spark, number):
    check(number, engine=spark, representation=REPRESENTATIONS[number % 4])
