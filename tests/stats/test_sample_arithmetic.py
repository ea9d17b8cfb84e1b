"""What the planner computes on its samples without DuckDB is what DuckDB would give."""

import itertools
import math

import pyarrow as pa
import pytest

import evograph as eg
from evograph.algebra.expressions import columns
from evograph.physical_ops.names import slot
from evograph.stats.arithmetic import computed

SIGNS = ("+", "-", "*", "/", "%", "=", "<>", "<", "<=", ">", ">=")
FORMULAS = [
    *(f"{left} {sign} {right}" for left, right in ("ij", "fg", "ig") for sign in SIGNS),
    *(
        "-i",
        "abs(i)",
        "abs(-f)",
        "NOT i > j",
        "i IS NULL",
        "f IS NOT NULL",
        "i BETWEEN j AND 5",
        "2 + 3",
        "i % 100 < 10",
    ),
    *("i > 0 AND f > 0", "i > 0 OR f > 0 OR j = 1", "CAST(f AS BIGINT)", "CAST(i > j AS INT)", "CAST(f AS BOOLEAN)"),
]
PLAIN = {"i": [-15, 0, 7, 2**40], "j": [1, 4, 2**20], "f": [-2.5, 0.0, 2.675, 1e15], "g": [-0.3, 7.0]}
SPECIAL = [
    {"i": [None, 3], "f": [None, 1.0]},
    {"j": [0, -1, -4]},
    {"i": [2**63 - 1, -(2**63)]},
    {"i": [2**53 + 1], "j": [2**53]},
    {"f": [math.nan, math.inf]},
    {"f": [1e308], "g": [1e308, 0.0]},
]


def both_ways(formula, values):
    """The planner's values and the engine's, if the planner has any."""
    rows = [dict(zip(values, row, strict=True)) for row in itertools.product(*values.values())]
    table = pa.Table.from_pylist([{"id": at, "start": 0, "end": 1, **row} for at, row in enumerate(rows)])
    query = eg.from_tables(table, None).map_vertices(x=formula)
    expr = dict(query._node.formulas)["x"]
    ours = computed(expr, {slot(c.name): table[c.name].combine_chunks() for c in columns(expr)}, len(rows))
    if ours is None:
        return None
    return ours, query.execute("local", only="vertices").vertices.sort_by("id")["x"].combine_chunks()


@pytest.mark.parametrize("formula", FORMULAS)
def test_plain_values_need_no_duckdb_and_special_ones_get_no_other_answer(formula):
    ours, theirs = both_ways(formula, PLAIN)
    assert ours.equals(theirs)
    for special in SPECIAL:
        if found := both_ways(formula, PLAIN | special):
            assert found[0].equals(found[1]), special
