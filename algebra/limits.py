"""Bounds on what a query may ask for. docs/limits.md lists them."""

from evograph.algebra.errors import LimitError

EXPRESSION_LENGTH = 100_000
EXPRESSION_DEPTH = 100
EXPRESSION_NESTING = 30
PATTERN_LENGTH = 10_000
PATTERN_VARIABLES = 32
QUERY_LENGTH = 200_000
QUERY_DEPTH = 500
WINDOW_LIST_TICKS = 10_000_000
WINDOW_COUNT = 50_000_000
PATH_LENGTH = 100_000_000
# Differences of ticks, and window bounds beside them, then fit in int64.
TICK = 2**61


def check(what: str, amount: float, limit: float, advice: str = "") -> None:
    if amount > limit:
        raise LimitError(f"{what} is {amount:,.0f}; the limit is {limit:,.0f}. {advice}".strip())
