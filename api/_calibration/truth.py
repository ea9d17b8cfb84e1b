"""What a plan's steps really had to do: the sizes that the planner estimates, taken from their results."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from evograph.algebra.logical import topological
from evograph.algebra.schema import Relation
from evograph.cost_model.features import work_terms
from evograph.engines.base import Table
from evograph.engines.local import LocalEngine
from evograph.physical_ops.dataset import Dataset
from evograph.physical_ops.work import SizedGraph, Sizes, Terms
from evograph.planner.estimates import estimate
from evograph.planner.physical import PlanNode, last_reads
from evograph.planner.space import Space
from evograph.planner.steps import run_step
from evograph.stats.estimate import Estimate
from evograph.stats.observed import observed


class CountingEngine(LocalEngine):
    """It counts the rows of the joins within a step."""

    def __init__(self) -> None:
        super().__init__()
        self.joined: list[int] = []

    def tallied(self, table: Table) -> Table:
        self.joined.append(table.num_rows)
        return table


@dataclass(frozen=True)
class Outcome:
    """A step's result, with its true statistics and the work that it took."""

    data: Dataset
    statistics: Estimate
    rows: dict[Relation, float]
    terms: Terms


def outcome(
    node: PlanNode,
    data: Dataset,
    joined: Sequence[int],
    inputs: Sequence[Outcome],
    cores: int,
    task_memory: float = math.inf,
) -> Outcome:
    step = node.priced.step
    statistics = _statistics(node, data, joined, [each.statistics for each in inputs])
    rows: dict[Relation, float] = {
        relation: sum(tables[relation].num_rows for tables in (data.rows, data.index) if relation in tables)
        for relation in data.relations
    }
    read = [
        SizedGraph(child.priced.step.node.schema, each.statistics, state, {r: each.rows[r] for r in state.relations})
        for child, each, state in zip(node.inputs, inputs, step.inputs, strict=True)
    ]
    sizes = Sizes(read, SizedGraph(step.node.schema, statistics, step.state, dict(rows)), cores, task_memory)
    return Outcome(data, statistics, rows, work_terms(step, sizes, statistics.timeline.snapshots))


def _statistics(node: PlanNode, data: Dataset, joined: Sequence[int], inputs: Sequence[Estimate]) -> Estimate:
    step = node.priced.step
    if step.phase and not step.inputs[0].dangling:
        return inputs[0]
    expected = inputs[0] if step.phase else estimate(step.node, *inputs)
    if not node.inputs:
        return expected
    with LocalEngine() as engine:
        found = observed(engine, data, step.node.schema, step.state, expected)
    if step.phase:
        return replace(found, dangling_edges=replace(inputs[0].edges, timeline=found.timeline))
    if not joined:
        return found
    last, total = float(joined[-1]), sum(joined) / node.priced.terms.get("rounds", 1.0)
    is_rg, multiway = step.state.representation == "RG", found.matches.multiway
    counted: dict[str, Any] = {"cells": last, "joined_cells": total} if is_rg else {"rows": last, "joined_rows": total}
    return replace(found, matches=replace(found.matches, multiway=multiway and replace(multiway, **counted), **counted))


def outcomes(root: PlanNode, space: Space) -> dict[PlanNode, Outcome]:
    """Of all steps, run on this machine. They keep no rows."""
    found: dict[PlanNode, Outcome] = {}
    for node, freed in last_reads(topological(root)).items():
        inputs = [found[child] for child in node.inputs]
        with CountingEngine() as engine:
            data = run_step(engine, node, [each.data for each in inputs])
        found[node] = outcome(
            node, data, engine.joined, inputs, space.target.cores, space.sizes(node.priced.step).task_memory
        )
        found |= {child: replace(found[child], data=Dataset({})) for child in freed}
    return found | {root: replace(found[root], data=Dataset({}))}
