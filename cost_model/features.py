"""The regression's inputs for one step."""

from typing import Any

from evograph.physical_ops.method import Step
from evograph.physical_ops.work import Sizes, Terms


def work_terms(step: Step[Any], sizes: Sizes, snapshots: float) -> Terms:
    """The work that the step's method declares, as if spread over all cores, and the work that any step has."""
    terms, tasks = step.method.work(step, sizes), step.method.tasks(sizes)
    if tasks < sizes.cores:
        terms = {name: amount * sizes.cores / tasks for name, amount in terms.items()}
    # VE's operators run without a timeline.
    terms["snapshots"] = snapshots if step.phase or step.method.representation != "VE" else 0.0
    terms["groups"] = max(step.state.groups, step.inputs[0].groups if step.inputs else 1) - 1.0
    return {"fixed": 1.0, "relations": float(len(step.writes)), **{name: x for name, x in terms.items() if x}}
