"""Estimates for every step of a query, from those of its inputs."""

import importlib
import pkgutil

from evograph.algebra.logical import Node, topological
from evograph.stats import estimators
from evograph.stats.estimate import Estimate
from evograph.stats.estimators.common import estimate

for _family in pkgutil.iter_modules(estimators.__path__, f"{estimators.__name__}."):
    importlib.import_module(_family.name)


def estimates(root: Node) -> dict[Node, Estimate]:
    found: dict[Node, Estimate] = {}
    for node in topological(root):
        found[node] = estimate(node, *(found[child] for child in node.inputs))
    return found
