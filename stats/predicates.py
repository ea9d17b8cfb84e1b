"""Running expressions on a sample, and guessing where that cannot be done."""

import math

import numpy as np
import pyarrow as pa

from evograph.algebra import types
from evograph.algebra.errors import DataError
from evograph.algebra.expressions import Call, Column, Expr, PythonCall, columns, conjuncts, substitute
from evograph.engines.arrays import Flags, numbers, table_of, whole
from evograph.engines.local import LocalEngine
from evograph.physical_ops.names import slot_of
from evograph.physical_ops.sql.evaluate import evaluate
from evograph.stats import arithmetic
from evograph.stats.sample import Sample

_GUESSES = {"=": 0.1, "same": 0.1, "is_null": 0.1, "<>": 0.9, "in": 0.2, "like": 0.2, "between": 0.25}
# Where a value is compared with itself. No share is 0, which would leave nothing to scale.
_OF_EQUALS = dict.fromkeys(["=", "<=", ">=", "same"], 0.999) | dict.fromkeys(["<>", "<", ">"], 0.001)


def values_of(sample: Sample, expr: Expr) -> pa.Array | None:
    """None if the expression reads unknown values, fails, or is a user's function, which planning never calls."""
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


def of_own_row(expr: Expr) -> Expr:
    """An expression of one variable, as one of that variable's own row."""
    return substitute(expr, lambda column: Column(column.name, column.type))


def passing(sample: Sample, *predicates: Expr) -> tuple[Flags, float]:
    """Which sampled rows pass the tests that can be run, and the guessed share that passes the rest."""
    tests = [test for predicate in predicates for test in conjuncts(predicate)]
    known = [test for test in tests if all(slot_of(c) in sample.values for c in columns(test))]
    verdicts = (
        values_of(sample, Call("and", tuple(known), types.BOOL) if len(known) > 1 else known[0]) if known else None
    )
    if verdicts is None:
        return np.ones(len(sample), np.bool_), math.prod(map(guessed_share, tests))
    share = math.prod(guessed_share(test) for test in tests if test not in known)
    keep = numbers(verdicts, null=False)
    if keep.any() or sample.complete:
        return keep, share
    # None in the sample is not none at all: expect half of one sampled row.
    return np.ones(len(sample), np.bool_), share * 0.5 / len(sample)


def guessed_share(predicate: Expr) -> float:
    match predicate:
        case Call(function="and"):
            return math.prod(map(guessed_share, predicate.args))
        case Call(function="or"):
            return 1 - math.prod(1 - guessed_share(arg) for arg in predicate.args)
        case Call(function="not"):
            return 1 - guessed_share(predicate.args[0])
        case Call(function=name, args=(left, right)) if name in _OF_EQUALS and left == right:
            return _OF_EQUALS[name]
        case Call(function=name) if name in _GUESSES:
            return _GUESSES[name]
    return 0.4
