"""A user's function of each snapshot."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from evograph.algebra import types
from evograph.algebra.errors import QueryError
from evograph.algebra.logical import Node
from evograph.algebra.operators.common import Annotate
from evograph.algebra.schema import BOTH, ONLY_EDGES, Relations, quoted_name


@dataclass(frozen=True, eq=False)
class SnapshotFunction:
    """It compares by identity, since a user's callable need not have a hash."""

    call: Callable[[Any], object]
    title: str


@dataclass(frozen=True, eq=False)
class PerSnapshot(Annotate):
    """The function may read any property, as a node does by default."""

    function: SnapshotFunction
    returns: pa.DataType

    snapshot_reducible = True

    @property
    def result_type(self) -> pa.DataType:
        return self.returns

    def _arguments(self) -> Sequence[str]:
        return ["its cost is a guess", f"{quoted_name(self.name)} = {self.function.title}(snapshot)"]

    def takes(self, wanted: Relations, implied: bool) -> tuple[Relations, ...]:
        return (ONLY_EDGES if implied else BOTH,)


def per_snapshot(node: Node, function: object, name: str, returns: object) -> Node:
    if not callable(function):
        raise QueryError(f"per_snapshot takes a Python function of a NetworkX graph first, not {function!r}.")
    # A partial has no name of its own.
    title = getattr(getattr(function, "func", function), "__name__", type(function).__name__)
    return PerSnapshot(
        (node,), name, SnapshotFunction(function, str(title)), types.in_zone(checked_returns(returns), node.schema.zone)
    )


def checked_returns(returns: object) -> pa.DataType:
    if not isinstance(returns, pa.DataType) or not types.supported(returns):
        raise QueryError(f"returns= is an Arrow type that a property can hold, such as pa.float64(), not {returns!r}.")
    return types.declared(returns)
