"""Running one step of a plan, and what is measured of it."""

from dataclasses import dataclass, replace
from typing import Any

from evograph.engines.base import Engine, Table
from evograph.physical_ops.dataset import Dataset
from evograph.physical_ops.method import Step
from evograph.planner.physical import PlanNode


@dataclass(frozen=True)
class Measured:
    rows: int = 0
    seconds: float = 0.0
    ranges: int = 0
    # It started Numba, compiled a kernel, or mostly ran kernels as Python.
    was_cold: bool = False

    def plus(self, other: "Measured") -> "Measured":
        rows, seconds, ranges = self.rows + other.rows, self.seconds + other.seconds, self.ranges + other.ranges
        return Measured(rows, seconds, ranges, self.was_cold or other.was_cold)


def run_step(engine: Engine, node: PlanNode, results: list[Dataset]) -> Dataset:
    """The step's result, from those of its inputs. The engine sizes its tasks by the estimates."""
    engine.expect(max([node.priced.rows, *(child.priced.rows for child in node.inputs)]))
    return apply_step(engine, node.priced.step, results)


def apply_step(engine: Engine, step: Step[Any], results: list[Dataset]) -> Dataset:
    inputs = [data.only(state.relations) for data, state in zip(results, step.inputs, strict=True)]
    # A relation that the step reads and also hands on has two readers.
    for data in inputs:
        for table in tables_of(data.only(step.reads & step.state.relations - step.writes)):
            engine.hold(table)
    result = step.method.run(step, engine, *inputs).only(step.state.relations)
    if step.phase:
        return replace(result, steps=inputs[0].steps)
    if step.node.makes_steps or not inputs:
        return result
    steps = (child.schema.steps.settled(data.steps) for child, data in zip(step.node.inputs, inputs, strict=True))
    return replace(result, steps=step.node.steps_from(*steps))


def tables_of(data: Dataset) -> list[Table]:
    return [*data.rows.values(), *data.index.values()]
