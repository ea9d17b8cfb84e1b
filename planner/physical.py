"""A physical plan: steps with their predicted cost, in a DAG."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

from evograph.algebra.logical import topological
from evograph.physical_ops.method import Step
from evograph.physical_ops.work import Terms
from evograph.planner.ideas import PIPELINES

# About the most freed memory that allocators hold on to between steps, unless a budget makes them hand it back.
_KEPT_BYTES = 35e6


# The search makes thousands of these, and frozen ones take several times as long to make.
@dataclass(eq=False, slots=True)
class Priced:
    """A step, with the work that it is expected to do and what that costs."""

    step: Step[Any]
    terms: Terms
    rows: float
    seconds: float
    # What it adds to the process at most, with its inputs; and what its result takes.
    peak_bytes: float
    result_bytes: float = 0.0
    # A step that is too large runs on so many ranges of time, or on so many pieces of an input, or else spills.
    ranges: int = 1
    pieces: int = 1
    spills: bool = False
    # Its source has the result from an earlier query.
    is_kept: bool = False
    # It runs by ranges of time because that is quicker, and not for want of memory.
    is_pipelined: bool = False

    @property
    def idea(self) -> str:
        return PIPELINES if self.is_pipelined else self.step.method.idea


@dataclass(eq=False, slots=True)
class PlanNode:
    priced: Priced
    inputs: tuple["PlanNode", ...]


def total_seconds(root: PlanNode) -> float:
    return sum(node.priced.seconds for node in topological(root))


def last_reads(
    nodes: Sequence[PlanNode], inputs: Callable[[PlanNode], Sequence[PlanNode]] = attrgetter("inputs")
) -> dict[PlanNode, list[PlanNode]]:
    """For each of the steps, which run in this order: the results that can be freed after it."""
    found: dict[PlanNode, list[PlanNode]] = {node: [] for node in nodes}
    for child, reader in {child: node for node in nodes for child in inputs(node)}.items():
        found[reader].append(child)
    return found


def peak_bytes(root: PlanNode, budget: float) -> float:
    """The most that one step takes, together with the results that wait for later ones and what allocators keep."""
    waiting, peak = dict[PlanNode, float](), 0.0
    for node, freed in last_reads(topological(root)).items():
        others = sum(size for held, size in waiting.items() if held not in node.inputs)
        peak = max(peak, node.priced.peak_bytes + others)
        waiting = {held: size for held, size in waiting.items() if held not in freed}
        waiting[node] = node.priced.result_bytes
    return peak + min(peak, _KEPT_BYTES, max(0.0, budget - peak))


def signature(root: PlanNode) -> tuple[tuple[str, str], ...]:
    """What tells two plans for one query apart."""
    return tuple(
        (node.priced.step.method.key, node.priced.step.note or "pipelined" * node.priced.is_pipelined)
        for node in topological(root)
    )
