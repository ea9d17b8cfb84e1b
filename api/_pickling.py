"""Pickling queries and plans, which are deep graphs of objects and may hold a user's lambda."""

import pickle
from collections.abc import Callable, Sequence
from typing import Any

from evograph.algebra.logical import topological


def reduced(make: Callable[..., Any], *arguments: Any, graphs: Sequence[Any]) -> tuple[Any, ...]:
    """For `__reduce__`. The nodes of `graphs` go first, inputs before users, so that pickle does not recurse far."""
    import cloudpickle

    return _restored, (make, cloudpickle.dumps(([list(topological(root)) for root in graphs], arguments)))


def _restored(make: Callable[..., Any], content: bytes) -> Any:
    return make(*pickle.loads(content)[1])
