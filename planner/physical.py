"""A physical plan: steps with their predicted cost, in a DAG."""

from dataclasses import dataclass

from evograph.algebra.logical import Node, topological
from evograph.cost_model.features import Terms
from evograph.physical_ops.dataset import Relations, Step


@dataclass(frozen=True, eq=False)
class Priced:
    """A step on inputs in given states. It runs `node`, or if it is an enforcer, follows it."""

    step: Step
    node: Node
    is_enforcer: bool
    takes: tuple[Relations, ...]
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
    return tuple((node.priced.step.method, node.priced.step.note) for node in topological(root))
