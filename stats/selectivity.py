"""The selectivity of predicates: run on a sample where it knows their columns, and a default where it does not."""

import math

import numpy as np
import pyarrow as pa

from evograph.algebra import types
from evograph.algebra.errors import DataError
from evograph.algebra.expressions import Call, Column, Expr, PythonCall, columns, conjuncts
from evograph.engines.arrays import Flags, numbers, table_of, whole
from evograph.engines.local import LocalEngine
from evograph.physical_ops.names import slot_of
from evograph.physical_ops.sql.evaluate import evaluate
from evograph.stats import arithmetic
from evograph.stats.sample import Floats, Sample

# System R's defaults (Selinger et al. 1979), for an equality, a range, and any other test.
_EQUAL, _BETWEEN, _OTHER = 1 / 10, 1 / 4, 1 / 3
_DEFAULTS = {"=": _EQUAL, "same": _EQUAL, "is_null": _EQUAL, "<>": 1 - _EQUAL, "between": _BETWEEN}
# A default: where no sampled row passes, as many rows are expected to as half of one stands for.
_UNSEEN_ROWS = 0.5


def values_of(sample: Sample, expr: Expr) -> pa.Array | None:
    """The expression's value on each sampled row.

    None if it reads unknown values, fails, or is a user's function, which planning never calls.
    """
    read = [slot_of(column) for column in columns(expr)]
    if isinstance(expr, PythonCall) or not all(name in sample.values for name in read):
        return None
    if isinstance(expr, Column):
        return sample.values[read[0]]
    if (plain := arithmetic.computed(expr, sample.values, len(sample))) is not None:
        return plain
    table = table_of({"row_key": sample.key, **{name: sample.values[name] for name in read}})
    try:
        with LocalEngine() as engine:
            return whole(evaluate(engine, table, {"result": expr})["result"])
    except DataError:
        return None


def passing(sample: Sample, *predicates: Expr) -> tuple[Flags, float]:
    """Which sampled rows pass the tests that can be run, and the default selectivity of the others."""
    tests = [test for predicate in predicates for test in conjuncts(predicate)]
    known = [test for test in tests if all(slot_of(c) in sample.values for c in columns(test))]
    verdicts = (
        values_of(sample, Call("and", tuple(known), types.BOOL) if len(known) > 1 else known[0]) if known else None
    )
    if verdicts is None:
        return np.ones(len(sample), np.bool_), math.prod(map(default_selectivity, tests))
    rest = math.prod(default_selectivity(test) for test in tests if test not in known)
    keep = numbers(verdicts, null=False)
    if keep.any() or sample.complete:
        return keep, rest
    return np.ones(len(sample), np.bool_), rest * _UNSEEN_ROWS / len(sample)


def selectivity(sample: Sample, test: Expr) -> float:
    """The fraction of the rows that pass."""
    return _weighted_selectivity(sample, test, sample.weight)


def selectivity_at_ends(vertices: Sample, test: Expr) -> float:
    """The fraction of the edges whose one end passes. A vertex counts as often as it is in edges."""
    return _weighted_selectivity(vertices, test, vertices.edge_ends)


def _weighted_selectivity(sample: Sample, test: Expr, weights: Floats) -> float:
    keep, rest = passing(sample, test)
    return rest * float(keep @ weights) / (float(weights.sum()) or 1.0)


def default_selectivity(predicate: Expr) -> float:
    """The selectivity of a test whose values are not known. Its parts are taken to be independent."""
    match predicate:
        case Call(function="and"):
            return math.prod(map(default_selectivity, predicate.args))
        case Call(function="or"):
            return 1 - math.prod(1 - default_selectivity(arg) for arg in predicate.args)
        case Call(function="not"):
            return 1 - default_selectivity(predicate.args[0])
        case Call(function=name) if name in _DEFAULTS:
            return _DEFAULTS[name]
    return _OTHER
