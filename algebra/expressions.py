"""Checked expressions: small typed trees, compared by structure."""

import uuid
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal

import pyarrow as pa

from evograph.algebra import types


@dataclass(frozen=True)
class Column:
    """A key or a property of the row bound to `variable`; "" is the operator's own row."""

    name: str
    type: pa.DataType
    variable: str = ""
    # As `Lineage.why_text`.
    why_text: str | None = field(default=None, compare=False, repr=False)


@dataclass(frozen=True)
class Literal:
    """A constant. Dates are held as days since 1970, and timestamps as microseconds."""

    value: bool | int | float | Decimal | str | None
    type: pa.DataType


@dataclass(frozen=True)
class Call:
    function: str
    args: tuple["Expr", ...]
    type: pa.DataType


@dataclass(frozen=True)
class PythonCall:
    """A user's function from Arrow arrays to an Arrow array. Always the root of its expression."""

    function: Callable[..., object] = field(hash=False)
    args: tuple["Expr", ...]
    type: pa.DataType
    # Tells its values from those of any other function, also one of the same name in another process.
    token: str = field(default_factory=lambda: uuid.uuid4().hex, compare=False)


Expr = Column | Literal | Call | PythonCall


@dataclass(frozen=True)
class Aggregate:
    """One aggregate call. `order` ranks the inputs of `arg_min`, `arg_max`, and unless the operator does, of `first`
    and `last`. A FILTER is part of the argument, which is NULL where it fails.
    """

    function: str
    argument: Expr | None
    type: pa.DataType
    order: Expr | None = None
    # The user did not ask for it: it hands on a property on which all inputs agree.
    is_implied: bool = False

    @property
    def is_count(self) -> bool:
        """Whether it is 0, and not NULL, where it has no input."""
        return self.function in ("count", "count_distinct")

    @property
    def counts_inputs(self) -> bool:
        return self.function in COUNTING

    @property
    def picked_column(self) -> str | None:
        """The column of which the aggregate is one of the values."""
        return self.argument.name if self.function in PICKING and isinstance(self.argument, Column) else None


# The aggregates whose value depends on how often each input comes.
COUNTING = ("count", "sum", "avg", "median", "stddev", "stddev_pop", "trend", "list")
# Those that give one of their inputs, and read nothing else.
PICKING = ("first", "last", "min", "max")


# The column, and its variable, by which a formula reads the aggregate of a vertex's messages.
MESSAGE = "message"
Formulas = tuple[tuple[str, Expr], ...]
Aggregates = tuple[tuple[str, Aggregate], ...]

# Calls that give a value for every input, so that running them on extra rows is harmless.
_TOTAL = frozenset(
    ["=", "<>", "<", "<=", ">", ">=", "and", "or", "not", "is_null", "same", "in", "between", "like", "case", "/"]
    + ["coalesce", "length", "upper", "lower", "least", "greatest", "size", "tick_time"]
    + ["starts_with", "ends_with", "contains"]
)


def walk(root: Expr | Aggregate | None) -> Iterator[Expr]:
    stack = [root.argument, root.order] if isinstance(root, Aggregate) else [root]
    while stack:
        if (expr := stack.pop()) is not None:
            yield expr
            if isinstance(expr, Call | PythonCall):
                stack.extend(reversed(expr.args))


def columns(*roots: Expr | Aggregate | None) -> list[Column]:
    """The distinct columns that the expressions read."""
    return list(dict.fromkeys(e for root in roots for e in walk(root) if isinstance(e, Column)))


def substitute(expr: Expr, value_of: Callable[[Column], Expr]) -> Expr:
    if isinstance(expr, Column):
        return value_of(expr)
    if isinstance(expr, Literal):
        return expr
    return replace(expr, args=tuple(substitute(arg, value_of) for arg in expr.args))


def size(expr: Expr) -> int:
    return sum(1 for _ in walk(expr))


def can_fail(expr: Expr) -> bool:
    return any(isinstance(e, PythonCall) or (isinstance(e, Call) and not _is_total(e)) for e in walk(expr))


def _is_total(call: Call) -> bool:
    """A remainder by 0 is NULL."""
    return call.function in _TOTAL or (call.function, call.type) in (("widen", types.FLOAT), ("%", types.INT))


def conjuncts(expr: Expr) -> tuple[Expr, ...]:
    return expr.args if isinstance(expr, Call) and expr.function == "and" else (expr,)


def required(expr: Expr) -> list[Expr]:
    """The tests that a row must pass: the conjuncts, also of what `both` has joined."""
    is_guarded = isinstance(expr, Call) and expr.function == "case" and expr.args[2:] == (Literal(False, types.BOOL),)
    if isinstance(expr, Call) and (is_guarded or expr.function == "and"):
        return [test for part in (expr.args[:2] if is_guarded else expr.args) for test in required(part)]
    return [expr]


def of_own_row(expr: Expr) -> Expr:
    """An expression of one variable, as one of that variable's own row."""
    return substitute(expr, lambda column: Column(column.name, column.type))


def tests_by_variable(predicate: Expr | None) -> tuple[dict[str, Expr], Expr | None]:
    """For each variable, the predicate's tests that read it alone and cannot fail; and all its other tests."""
    own: dict[str, list[Expr]] = {}
    rest: list[Expr] = []
    for test in () if predicate is None else conjuncts(predicate):
        variables = {column.variable for column in columns(test)}
        (own.setdefault(variables.pop(), []) if len(variables) == 1 and not can_fail(test) else rest).append(test)
    return {variable: all_of(tests) for variable, tests in own.items()}, all_of(rest) if rest else None


def all_of(tests: Sequence[Expr]) -> Expr:
    """The conjunction of one or more tests."""
    return tests[0] if len(tests) == 1 else Call("and", tuple(tests), types.BOOL)


def both(first: Expr, second: Expr) -> Expr:
    """`first AND second`, where `second` never fails on a row that `first` rejects."""
    if can_fail(second):
        return Call("case", (first, second, Literal(False, types.BOOL)), types.BOOL)
    return Call("and", conjuncts(first) + conjuncts(second), types.BOOL)
