"""From the text of a formula to a checked expression over the columns in scope."""

import pickle
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field

import pyarrow as pa
from sqlglot import exp

from evograph.algebra import functions, limits, syntax, time, types
from evograph.algebra.errors import QueryError, one_of, unknown
from evograph.algebra.expressions import Call, Column, Expr, Literal, PythonCall
from evograph.algebra.functions import call, literal
from evograph.algebra.schema import PERIOD, Properties, Schema

AGGREGATES = (
    *("count", "sum", "min", "max", "avg", "median", "stddev", "stddev_pop", "arg_min", "arg_max"),
    *("any", "set", "list", "first", "last", "history", "trend"),
)
_BINARY: dict[type, str] = {
    exp.Add: "+",
    exp.Sub: "-",
    exp.Mul: "*",
    exp.Div: "/",
    exp.Mod: "%",
    exp.EQ: "=",
    exp.NEQ: "<>",
    exp.LT: "<",
    exp.LTE: "<=",
    exp.GT: ">",
    exp.GTE: ">=",
    exp.NullSafeEQ: "same",
    exp.DPipe: "concat",
}
_TYPES = {
    **dict.fromkeys(("BIGINT", "INT", "SMALLINT", "TINYINT"), types.INT),
    **dict.fromkeys(("DOUBLE", "FLOAT"), types.FLOAT),
    **dict.fromkeys(("TEXT", "VARCHAR"), types.TEXT),
    **dict.fromkeys(("TIMESTAMP", "TIMESTAMPTZ", "DATETIME"), types.TIMESTAMP),
    "BOOLEAN": types.BOOL,
    "DATE": types.DATE,
}


@dataclass(frozen=True)
class Udf:
    """A Python function over Arrow arrays, made by `evograph.udf`."""

    _function: Callable[..., object]
    _columns: tuple[str, ...]
    _returns: pa.DataType

    def __reduce__(self) -> tuple[object, ...]:
        """Python's own pickle refuses a lambda."""
        import cloudpickle

        return _unpickled, (cloudpickle.dumps(self._function), self._columns, self._returns)


def _unpickled(function: bytes, columns: tuple[str, ...], returns: pa.DataType) -> Udf:
    return Udf(pickle.loads(function), columns, returns)


@dataclass(frozen=True)
class Scope:
    """The rows that an expression may read, by variable. Bare names read the variable `default`."""

    variables: Mapping[str, Properties]
    # The graph, for its ticks and its zone.
    schema: Schema
    default: str | None = ""
    # By variable: the properties that its rows were left without, each with the reason.
    left_out: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    # Likewise, those whose text spells numbers.
    why_text: Mapping[str, Mapping[str, str]] = field(default_factory=dict)

    def column(self, variable: str, name: str, *, quoted: bool = True) -> Expr:
        columns = self.variables[variable]
        found = _match(name, (*columns, *PERIOD), quoted=quoted)
        if found is None:
            self._refuse_left_out([variable], name)
            raise unknown(f"column of {variable}" if variable else "column", name, (*columns, *PERIOD))
        if found in columns:
            return Column(found, columns[found], variable, self.why_text.get(variable, {}).get(found))
        tick = Column(found, types.INT, variable)
        if self.schema.resolution is None:
            return tick
        return Call("tick_time", (tick, literal(self.schema.resolution)), self.schema.time_type)

    def _refuse_left_out(self, variables: Iterable[str], name: str) -> None:
        for reasons in (self.left_out.get(variable, {}) for variable in variables):
            if found := _match(name, reasons, quoted=False):
                raise QueryError(reasons[found])

    def bare_variable(self, name: str) -> str:
        """The variable that a name without one reads."""
        holders = [v for v, columns in self.variables.items() if v and name in (*columns, *PERIOD)]
        own = () if self.default is None else (*self.variables[self.default], *PERIOD)
        if self.default is not None and (not holders or _match(name, own, quoted=False)):
            return self.default
        if holders:
            raise QueryError(f"Say whose {name!r} is meant: {' or '.join(f'{v}.{name}' for v in holders)}.")
        self._refuse_left_out(self.variables, name)
        raise unknown("column", name, (f"{v}.{c}" for v, columns in self.variables.items() for c in columns))


def formula(source: object, scope: Scope) -> Expr:
    """Bind SQL text, a UDF or a Python constant."""
    if isinstance(source, Udf):
        args = tuple(_udf_argument(name, scope) for name in source._columns)
        return PythonCall(source._function, args, types.in_zone(source._returns, scope.schema.zone))
    if not isinstance(source, str):
        constant = literal(source)
        return functions.in_zone(constant, scope.schema.zone) if types.kind(constant.type) == "timestamp" else constant
    with blaming(source):
        return bind(syntax.parse(source), scope)


def predicate(source: object, scope: Scope) -> Expr:
    bound = formula(source, scope)
    with blaming(source):
        return functions.expect("A predicate", bound, types.BOOL)


@contextmanager
def blaming(source: object) -> Iterator[None]:
    """Quote the expression in the errors that it causes."""
    try:
        yield
    except QueryError as error:
        text = repr(source)
        raise QueryError(f"In {text if len(text) <= 120 else text[:117] + '...'}: {error}") from None


def _udf_argument(name: str, scope: Scope) -> Expr:
    if scope.default is not None and name in scope.variables[scope.default]:
        return scope.column(scope.default, name)
    return formula(name, scope)


def _match(name: str, names: Iterable[str], *, quoted: bool) -> str | None:
    """An exact match, or for an unquoted name the only one that differs in case."""
    alike = [candidate for candidate in names if candidate.lower() == name.lower()]
    if name in alike:
        return name
    return alike[0] if len(alike) == 1 and not quoted else None


def call_name(tree: exp.Expr) -> str | None:
    return tree.name.removeprefix(syntax.FUNCTION_PREFIX).lower() if isinstance(tree, exp.Anonymous) else None


def bind(tree: exp.Expr, scope: Scope, depth: int = 0) -> Expr:
    limits.check("The depth of an expression", depth, limits.EXPRESSION_DEPTH)

    def sub(child: exp.Expr | None) -> Expr:
        if not isinstance(child, exp.Expr):
            raise QueryError("This is not a valid expression.")
        return bind(child, scope, depth + 1)

    match tree:
        case exp.Paren():
            return sub(tree.this)
        case exp.Null() | exp.Boolean():
            return literal(tree.this)
        case exp.Literal():
            return literal(tree.this if tree.is_string else _number(tree.this))
        case exp.Neg():
            if isinstance(tree.this, exp.Literal) and not tree.this.is_string:
                return literal(-_number(tree.this.this))
            return call("negate", [sub(tree.this)])
        case exp.Column():
            return _column(tree, scope)
        case exp.Dot() if isinstance(tree.expression, exp.Identifier):
            return _field(sub(tree.this), tree.expression)
        case exp.And() | exp.Or():
            return call(tree.key, [sub(operand) for operand in _chain(tree)])
        case exp.Not():
            return call("not", [sub(tree.this)])
        case exp.Add() | exp.Sub() if isinstance(tree.expression, exp.Interval):
            amount, unit = _interval(tree.expression)
            start = functions.in_zone(sub(tree.this), scope.schema.zone) if time.has_clock(unit) else sub(tree.this)
            return functions.shift(start, amount if isinstance(tree, exp.Add) else -amount, unit)
        case exp.Anonymous():
            name = call_name(tree) or ""
            if name == "duration":
                return _duration(tree, scope)
            if name in AGGREGATES:
                raise QueryError(f"{name} is an aggregate; it stands alone, where an operator asks for one.")
            if name not in functions.NAMES:
                raise unknown("function", name, (*functions.NAMES, "duration"))
            args = [sub(arg) for arg in tree.expressions]
            first_time = {"epoch": 0, "date_diff": 1}.get(name, len(args))
            return call(name, args[:first_time] + [functions.in_zone(a, scope.schema.zone) for a in args[first_time:]])
        case exp.Filter():
            raise QueryError("FILTER follows an aggregate, which stands alone, where an operator asks for one.")
        case exp.Array():
            return call("array", [sub(item) for item in tree.expressions])
        case exp.Extract():
            return call(one_of("date part", tree.name.lower(), functions.DATE_PARTS), [sub(tree.expression)])
        case exp.Cast():
            return _cast(sub(tree.this), tree, scope.schema.zone)
        case exp.Case():
            return _case(tree, sub)
    if type(tree) in _BINARY:
        return call(_BINARY[type(tree)], [sub(tree.this), sub(tree.expression)])
    test = _test(tree, sub)
    return call("not", [test]) if tree.args.get("negate") else test


def _test(tree: exp.Expr, sub: Callable[[exp.Expr | None], Expr]) -> Expr:
    match tree:
        case exp.Is() if isinstance(tree.expression, exp.Null):
            return call("is_null", [sub(tree.this)])
        case exp.Is() if isinstance(tree.expression, exp.Boolean):
            return call("same", [sub(tree.this), sub(tree.expression)])
        case exp.NullSafeNEQ():
            return call("not", [call("same", [sub(tree.this), sub(tree.expression)])])
        case exp.In() if tree.expressions:
            return call("in", [sub(tree.this), *map(sub, tree.expressions)])
        case exp.Between() if not tree.args.get("symmetric"):
            return call("between", [sub(tree.this), sub(tree.args["low"]), sub(tree.args["high"])])
        case exp.Like():
            return call("like", [sub(tree.this), sub(tree.expression)])
        case exp.ILike():
            return call("like", [call("lower", [sub(side)]) for side in (tree.this, tree.expression)])
        case exp.BitwiseXor():
            raise QueryError("'^' is not allowed; write power(x, y).")
    raise QueryError(f"This kind of SQL ({tree.key}) is not allowed in an expression.")


def _chain(tree: exp.Expr) -> list[exp.Expr]:
    """The operands of `a AND b AND c`, so that a long chain does not count as deep."""
    operands, connective = [], type(tree)
    while type(tree) is connective:
        operands.append(tree.expression)
        tree = tree.this
    return [tree, *reversed(operands)]


def _number(text: str) -> int | float:
    try:
        return int(text) if text.isdigit() else float(text)
    except ValueError:
        raise QueryError(f"{text[:40]!r} is not a number.") from None


def _column(tree: exp.Column, scope: Scope) -> Expr:
    parts = [part for part in tree.parts if isinstance(part, exp.Identifier)]
    if len(parts) != len(tree.parts) or not parts:
        raise QueryError("'*' is allowed only in count(*).")
    named = [variable for variable in scope.variables if variable]
    variable = _match(parts[0].name, named, quoted=parts[0].quoted) if len(parts) > 1 else None
    if variable is not None:
        parts = parts[1:]
    elif len(parts) > 1 and named and not any(parts[0].name in columns for columns in scope.variables.values()):
        raise unknown("variable", parts[0].name, named)
    else:
        variable = scope.bare_variable(parts[0].name)
    value = scope.column(variable, parts[0].name, quoted=parts[0].quoted)
    for part in parts[1:]:
        value = _field(value, part)
    return value


def _field(value: Expr, name: exp.Identifier) -> Expr:
    if types.kind(value.type) != "struct":
        raise QueryError(f"Only structs have fields, so .{name.name} cannot follow {types.kind(value.type)} values.")
    found = _match(name.name, value.type.names, quoted=name.quoted)
    if found is None:
        raise unknown("field", name.name, value.type.names)
    position = value.type.names.index(found)
    return Call("field", (value, literal(position)), value.type.field(position).type)


def _duration(tree: exp.Anonymous, scope: Scope) -> Expr:
    named = [variable for variable in scope.variables if variable]
    if len(tree.expressions) == 1 and isinstance(tree.expressions[0], exp.Column):
        variable = one_of("variable", tree.expressions[0].name, named)
    elif not tree.expressions and scope.default is not None:
        variable = scope.default
    else:
        raise QueryError(f"duration takes no argument, or a variable, as in duration({(named or ['x'])[0]}).")
    start, end = (Column(name, types.INT, variable) for name in PERIOD)
    return Call("-", (end, start), types.INT)


def _interval(tree: exp.Interval) -> tuple[int, str]:
    unit = one_of("interval unit", tree.text("unit").lower().removesuffix("s"), time.UNITS)
    amount = _number(tree.name.removeprefix("-")) if isinstance(tree.this, exp.Literal) else None
    if not isinstance(amount, int) or amount > 10**9:
        raise QueryError("An interval is a whole number and a unit, as in INTERVAL 3 DAY.")
    return -amount if tree.name.startswith("-") else amount, unit


def _cast(value: Expr, tree: exp.Cast, zone: str) -> Expr:
    name = getattr(tree.to.this, "name", "")
    target = types.in_zone(_TYPES[one_of("type", name, _TYPES)], zone)
    if tree.to.expressions:
        raise QueryError(f"Write {name} without a size.")
    strict = not isinstance(tree, exp.TryCast)
    if strict and isinstance(value, Literal) and isinstance(value.value, str) and types.kind(target) in types.TEMPORAL:
        moment = time.parse_time(value.value)
        return functions.coerce(literal(moment.date() if target == types.DATE else moment), target)
    return functions.cast(value, target, strict=strict)


def _case(tree: exp.Case, sub: Callable[[exp.Expr | None], Expr]) -> Expr:
    subject = sub(tree.this) if tree.this else None
    args = []
    for branch in tree.args["ifs"]:
        test = sub(branch.this)
        args += [test if subject is None else call("=", [subject, test]), sub(branch.args.get("true"))]
    default = tree.args.get("default")
    return call("case", [*args, sub(default) if default else literal(None)])
