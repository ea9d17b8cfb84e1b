"""Apply a filter, a ranking or a summary to an analytic's snapshots as they are solved.

    TopVertices(9, PageRank)  ->  PageRank, then TopVertices(9)

It is for analytics whose values change everywhere in each snapshot, so that snapshots times vertices are never held.
The step must read only ids and the analytic's value, and be its only user. A ranking first passes a map in between, and
a summary of the vertices becomes one of a single group.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace

from evograph.algebra import functions
from evograph.algebra.aggregates import COUNT
from evograph.algebra.expressions import Aggregate, Column, PythonCall, all_of, can_fail, columns, conjuncts
from evograph.algebra.logical import Node
from evograph.algebra.operators.analytics import Analytic
from evograph.algebra.operators.groups import GroupBy
from evograph.algebra.operators.parallel_edges import RestoreEdges
from evograph.algebra.operators.ranking import TopVertices
from evograph.algebra.operators.rowwise import Filter, Project
from evograph.algebra.operators.summaries import Summarize
from evograph.algebra.schema import EDGES, VERTICES, Relations
from evograph.planner.needs import needs
from evograph.planner.rules.fuse import inlined


def bound_analytics(root: Node, wanted: Relations) -> Node:
    rebuilt: dict[Node, Node] = {}
    nodes = needs(root, wanted, prune=True)
    users = Counter(child for node in nodes for child in node.inputs)
    shared: set[Node] = set()
    for node, own in nodes.items():
        current = node.over(*map(rebuilt.__getitem__, node.inputs))
        rebuilt[node] = _bound(current, own.wanted, lambda each: each not in shared) or current
        if users[node] > 1:
            shared.add(rebuilt[node])
    return rebuilt[root]


def _bound(node: Node, read: Relations, is_own: Callable[[Node], bool]) -> Node | None:
    if len(node.inputs) != 1 or not is_own(child := node.input):
        return None
    if isinstance(node, TopVertices) and isinstance(child, Project) and not isinstance(node.by, PythonCall):
        by = inlined(node.by, child) if child.relation == VERTICES else node.by
        below = None if by is None else _bound(node.over(child.input, by=by), read, is_own)
        return below and child.over(below)
    if isinstance(child, RestoreEdges) and _reads_only(node, {"id", child.name}):
        # Its vertices are its first input's, and the parallel edges go with those that are kept.
        below = _bound(node.over(child.input), read, is_own)
        return child.over(below, child.inputs[1]) if below and node.may_dangle and EDGES in read else below
    if not _is_open(child, is_own):
        return None
    assert isinstance(child, Analytic)
    known = {"id", child.name}
    match node:
        case Filter(relation="vertices") if not isinstance(node.predicate, PythonCall):
            tests = conjuncts(node.predicate)
            own = [test for test in tests if {column.name for column in columns(test)} <= known]
            if len(own) == len(tests):
                return _then(child, node)
            own = [test for test in own if not can_fail(test)]
            rest = all_of([test for test in tests if test not in own])
            return node.over(_then(child, replace(node, predicate=all_of(own))), predicate=rest) if own else None
        case TopVertices() if not isinstance(node.by, PythonCall) and _reads_only(node, known):
            return _then(child, node)
        case GroupBy() if EDGES not in read and node.schema.vertices and _reads_only(node, known):
            return _then(child, node)
        case Summarize(edges=(), vertices=[_, *_]) if set(node.measures) <= {"vertex_count"} and _reads_only(
            node, known
        ):
            return _summary_of_one_group(node, child)
    return None


def _is_open(node: Node, is_own: Callable[[Node], bool]) -> bool:
    """Whether it is an analytic that can take in one more step."""
    if not isinstance(node, Analytic) or not node.takes_in_steps:
        return False
    return is_own(node) and not any(isinstance(step, GroupBy) for step in node.then)


def _reads_only(node: Node, names: set[str]) -> bool:
    return all(relation == VERTICES and name in names for _, relation, name in node.reads())


def _then(analytic: Analytic, step: Node) -> Node:
    return replace(analytic, then=(*analytic.then, step.detached()))


def _summary_of_one_group(node: Summarize, analytic: Analytic) -> Node:
    """The same summary, of one group of all the vertices. At a tick without any, a count is 0."""
    outputs = (*((name, COUNT) for name in node.measures), *node.vertices)
    grouped = _then(analytic, GroupBy((analytic,), outputs, (), ()))
    own = {name: Column(name, value.type) for name, value in outputs}
    picked = tuple((name, Aggregate("min", column, column.type)) for name, column in own.items())
    counts = {name: functions.call("coalesce", [own[name], functions.literal(0)]) for name, v in outputs if v.is_count}
    summary = node.over(grouped, measures=(), vertices=picked)
    return Project((summary,), VERTICES, tuple((own | counts).items())) if counts else summary
