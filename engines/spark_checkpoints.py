"""Checkpoints that are released only where that is safe.

On Spark Connect, pyspark releases a checkpoint by a request from its plan's `__del__`. If Python's cycle collector runs
that while another request is being sent, gRPC deadlocks. So the last reference to each such plan is kept here.
"""

import sys
from typing import Any

from evograph.engines import forking

# The first has no other reference, and so shows what that count is.
_PLANS: list[object] = [object()]
_LOCK = forking.Lock()


def guarded(checkpoint: Any) -> Any:
    """A classic DataFrame has no plan in Python, and needs no guard."""
    release_unused()
    if (plan := vars(checkpoint).get("_plan")) is not None:
        with _LOCK:
            _PLANS.append(plan)
    return checkpoint


def release_unused() -> None:
    with _LOCK:
        counts = list(map(sys.getrefcount, _PLANS))
        _PLANS[1:] = [plan for plan, count in zip(_PLANS, counts, strict=True) if count > counts[0]]
