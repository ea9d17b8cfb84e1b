"""Holding a load to the memory budget."""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import ParamSpec

from evograph._graph import TGraph
from evograph.engines import budget, kept
from evograph.physical_ops.source import stores_of

P = ParamSpec("P")
_ADVICE = (
    "Raise EVOGRAPH_MEMORY or --memory, or load fewer files or columns. "
    "A graph that was saved with write_parquet opens without being loaded."
)


@contextmanager
def loading_within(memory: object) -> Iterator[budget.Budget]:
    """With None, the budget is one that is enforced already, or `$EVOGRAPH_MEMORY`, or the free memory."""
    if (enforced := budget.current()) is not None:
        yield enforced
        return
    kept.trim()
    own = budget.Budget(budget.stated(memory))
    with own.refusing("Loading", _ADVICE), own.enforced():
        yield own


def budgeted(loader: Callable[P, TGraph]) -> Callable[P, TGraph]:
    """The loader, made to keep to the budget or raise a `LimitError`."""

    @functools.wraps(loader)
    def load(*arguments: P.args, **options: P.kwargs) -> TGraph:
        with loading_within(None) as spent:
            graph = loader(*arguments, **options)
            spent.keeps += sum(store.resident_bytes for store in stores_of(graph._node))
        return graph

    return load
