"""A physical plan: steps with their predicted cost, in a DAG."""

from dataclasses import dataclass
from typing import Any

from evograph.algebra.logical import topological
from evograph.physical_ops.method import Step
from evograph.physical_ops.work import Terms


@dataclass(frozen=True, eq=False)
class Priced:
    """A step, with the work that it is expected to do and what that costs."""

    step: Step[Any]
    terms: Terms
    rows: float
    seconds: float
    peak_bytes: float


@dataclass(frozen=True, eq=False)
class PlanNode:
    priced: Priced
    inputs: tuple["PlanNode", ...]


def total_seconds(root: PlanNode) -> float:
    return sum(node.priced.seconds for node in topological(root))


def signature(root: PlanNode) -> tuple[tuple[str, str], ...]:
    """What tells two plans for one query apart."""
    return tuple((node.priced.step.method.key, node.priced.step.note) for node in topological(root))
