"""All physical methods. Each module of `methods/` and `analytics/` lists its own in `METHODS`."""

import functools
import importlib
import pkgutil
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from evograph.algebra.logical import Node
from evograph.physical_ops.dataset import REPRESENTATIONS, State
from evograph.physical_ops.method import PHASES, Demands, Enforcer, Method, Move, Step, Task

METHODS: list[Method[Any]] = [
    method
    for package in ("evograph.physical_ops.methods", "evograph.physical_ops.analytics")
    for module in pkgutil.iter_modules(importlib.import_module(package).__path__, f"{package}.")
    for method in getattr(importlib.import_module(module.name), "METHODS", ())
]
_ENFORCERS = [method for method in METHODS if isinstance(method, Enforcer)]
_BY_TYPE = {m.node_type: [each for each in METHODS if each.node_type is m.node_type] for m in METHODS}
_BY_KEY = {method.key: method for method in METHODS}


def by_key(key: str) -> Method[Any]:
    """For measured runs. A key that no method has stands for one that declares nothing."""
    return _BY_KEY.get(key) or Method(Node, "", key)


def methods(node: Node) -> list[Method[Any]]:
    return _BY_TYPE[type(node)]


def representations(node: Node) -> Sequence[str]:
    """The representations that have this operator."""
    return sorted({method.representation for method in methods(node)}, key=REPRESENTATIONS.index)


def offers(task: Task[Any]) -> list[Step[Any]]:
    """The steps that run the task. Its inputs share one representation."""
    fitting = (m for m in methods(task.node) if not task.inputs or m.representation == task.inputs[0].representation)
    return [step for method in fitting if (step := method.offer(task))]


@functools.lru_cache(maxsize=256)
def moves(demands: Demands) -> Callable[[State], Mapping[str, Sequence[Move]]]:
    """What the enforcers can do to a result in a given state, by phase."""
    return functools.cache(functools.partial(_moves, demands))


def _moves(demands: Demands, state: State) -> Mapping[str, Sequence[Move]]:
    found: dict[str, list[Move]] = {phase: [] for phase in PHASES}
    for method in _ENFORCERS:
        if method.representation == state.representation and method.repairs == state.dangling:
            for move in method.moves(state, demands):
                if demands.distributions is not None:
                    move.after = method.distributing(state, move.after, move.writes)
                found[move.phase].append(move)
    return found
