"""Bounds on the differences between the times of a match's events, with all that they imply.

`x.time < y.time AND y.time < z.time` within 10 ticks puts y from 1 to 9 ticks after x. This is a simple temporal
network (Dechter, Meiri and Pearl 1991), closed by Floyd and Warshall's algorithm.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from evograph.algebra import limits, time, types
from evograph.algebra.expressions import Call, Column, Expr, Literal
from evograph.algebra.time import Resolution

TIME = "time"
# No two ticks are further apart, and a tick plus this still fits in int64.
UNBOUNDED = 2 * limits.TICK
# The name of the tick 0, against which absolute times are bounded, and of a linear form's constant.
ORIGIN = ""
# The time of the second variable is at most so many ticks after that of the first.
Bound = tuple[str, str, int]
_Linear = dict[str, Fraction]


@dataclass(frozen=True)
class TimeBounds:
    """`most[i][j]` is the most by which the time of `variables[j]` follows that of `variables[i]`."""

    variables: tuple[str, ...]
    most: tuple[tuple[int, ...], ...]

    @staticmethod
    def closed(variables: Sequence[str], bounds: Iterable[Bound]) -> "TimeBounds":
        names = (ORIGIN, *variables)
        most = {(one, other): 0 if one == other else math.inf for one in names for other in names}
        for one, other, ticks in bounds:
            most[one, other] = min(most[one, other], ticks if ticks < UNBOUNDED else math.inf)
        for via, one, other in itertools.product(names, repeat=3):
            most[one, other] = max(-UNBOUNDED, min(most[one, other], most[one, via] + most[via, other]))
        return TimeBounds(names, tuple(tuple(int(min(UNBOUNDED, most[i, j])) for j in names) for i in names))

    def after(self, one: str, other: str) -> int:
        return self.most[self.variables.index(one)][self.variables.index(other)]

    def narrowed(self, *bounds: Bound) -> "TimeBounds":
        own = [(one, other, self.after(one, other)) for one in self.variables for other in self.variables]
        return TimeBounds.closed(self.variables[1:], [*own, *bounds])

    @property
    def can_hold(self) -> bool:
        return all(row[at] == 0 for at, row in enumerate(self.most))

    def may_tie(self, one: str, other: str) -> bool:
        return self.after(one, other) >= 0 and self.after(other, one) >= 0


def bounds_of(test: Expr, edges: Sequence[str], resolution: Resolution) -> list[Bound] | None:
    """The bounds that say just what the test does, if it compares an edge's time with another or a constant."""
    if not isinstance(test, Call):
        return None
    if test.function in ("between", "="):
        value, low, high = test.args[0], test.args[1], test.args[-1]
        halves = [bounds_of(Call("<=", pair, types.BOOL), edges, resolution) for pair in ((low, value), (value, high))]
        return None if halves[0] is None or halves[1] is None else halves[0] + halves[1]
    if test.function not in ("<", "<=", ">", ">="):
        return None
    less, greater = test.args if test.function.startswith("<") else test.args[::-1]
    if resolution in time.MONTHS and not (isinstance(less, Column) and isinstance(greater, Column)):
        return None
    form = _combined(_linear(less, edges, resolution), _linear(greater, edges, resolution), -1)
    factors = {name: factor for name, factor in (form or {}).items() if factor and name != ORIGIN}
    later, earlier = ([name for name, factor in factors.items() if sign * factor > 0] for sign in (1, -1))
    if form is None or len(scales := set(map(abs, factors.values()))) != 1 or len(later) > 1 or len(earlier) > 1:
        return None
    limit = -form.get(ORIGIN, Fraction()) / scales.pop()
    ticks = math.floor(limit) if test.function.endswith("=") else math.ceil(limit) - 1
    return [([*earlier, ORIGIN][0], [*later, ORIGIN][0], ticks)]


def _linear(expr: Expr, edges: Sequence[str], resolution: Resolution) -> _Linear | None:
    """The value in terms of the edges' ticks, if it is linear in them. Dates and timestamps are in microseconds."""
    match expr:
        case Literal(value=int(value)) if expr.type != types.BOOL:
            return {ORIGIN: Fraction(value * (time.DAY if expr.type == types.DATE else 1))}
        case Column(name, _, variable) if name == TIME and variable in edges:
            zero, one = (0, 1) if resolution is None else time.tick_micros(np.arange(2), resolution).tolist()
            return {variable: Fraction(one - zero), ORIGIN: Fraction(zero)}
        case Call("+" | "-" | "add_micros" | "add_days" | "days_between" as function, (left, right)):
            if types.kind(expr.type) not in ("integer", *types.TEMPORAL):
                return None
            factor = {"-": -1, "days_between": -1, "add_days": time.DAY}.get(function, 1)
            form = _combined(_linear(left, edges, resolution), _linear(right, edges, resolution), factor)
            return _combined({}, form, Fraction(1, time.DAY)) if function == "days_between" else form
        case Call("widen" | "cast", (value,)) if {types.kind(expr.type), types.kind(value.type)} <= {*types.TEMPORAL}:
            form = _linear(value, edges, resolution)
            rounds = expr.type == types.DATE and any(factor % time.DAY for factor in (form or {}).values())
            return None if rounds else form
    return None


def _combined(left: _Linear | None, right: _Linear | None, factor: int | Fraction) -> _Linear | None:
    if left is None or right is None:
        return None
    return {name: left.get(name, Fraction()) + factor * right.get(name, Fraction()) for name in {*left, *right}}
