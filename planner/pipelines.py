"""Choosing to run a step that expands its rows, and those that reduce them again, on one range of time after another.

Only a range's rows are then held. Locally that saves the cost of fresh memory. On Spark each range runs in one task,
which saves all exchanges between those steps. But a row that lasts is handled again in each range, so it is costed.
"""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace

from evograph.algebra.logical import topological
from evograph.algebra.schema import RELATIONS
from evograph.cost_model import model
from evograph.engines import machine
from evograph.physical_ops.methods.exchanges import EXCHANGE
from evograph.planner.ideas import PIPELINES
from evograph.planner.physical import PlanNode
from evograph.planner.ranges import cut_before, in_periods
from evograph.planner.space import RANGE_SECONDS, Space

# Defaults. A step that holds less than this reuses memory that allocators kept, and has nothing to gain.
_LEAST_BYTES = 1e8
# A step expands if it makes this many times the rows that it gets.
_EXPANSION = 4
# A result is small once it is this many times below the peak.
_REDUCTION = 16
# A page fault of two microseconds for each 4 kB. It explains at most half of the steps' time.
_FRESH_BYTE_SECONDS, _MOST_SAVED = 5e-10, 0.5
# Times that differ by less than this factor count as equal, and then the plan that holds less wins.
_TIE = 1.05


@dataclass(frozen=True)
class _Pipeline:
    """Steps, inputs first, of which only the last has a user outside; and the steps whose whole results they read."""

    steps: list[PlanNode]
    leaves: list[PlanNode]

    @property
    def peak_bytes(self) -> float:
        return max(node.priced.peak_bytes for node in self.steps)

    @property
    def seconds(self) -> float:
        return sum(node.priced.seconds for node in self.steps)


def pipelined(space: Space, root: PlanNode) -> PlanNode:
    """The plan, with a pipeline around each step for which that is predicted to pay."""
    insists, held = PIPELINES in space.target.overruled.insists, {plan for own in space.held.values() for plan in own}
    nodes = [node for node in topological(root, lambda n: () if n in held else n.inputs) if node not in held]
    seeds = [node for node in nodes if insists or node.priced.peak_bytes > _LEAST_BYTES]
    if not seeds or space.in_parts or PIPELINES in space.target.overruled.without or not space.prunes:
        return root
    users, taken, rebuilt = defaultdict(list), set[PlanNode](), dict[PlanNode, PlanNode]()
    expanded: dict[PlanNode, bool] = {}
    for node in nodes:
        grows = node.priced.rows > _EXPANSION * sum(child.priced.rows for child in node.inputs)
        expanded[node] = node.priced.step.is_divisible and (grows or any(map(expanded.get, node.inputs)))
        for child in node.inputs:
            users[child].append(node)
    priced = {node: node.priced for node in nodes}
    for seed in sorted(seeds, key=lambda node: -node.priced.peak_bytes):
        found = None if seed in taken else _around(space, seed, expanded, users, insists)
        if found is None or taken.intersection([*found.steps, *found.leaves, *users[found.steps[-1]]]):
            continue
        ranges, seconds = _best_ranges(space, found)
        if ranges > 1 and (insists or seconds < found.seconds):
            taken.update(found.steps)
            for node in found.steps:
                own, is_last = node.priced, node is found.steps[-1]
                priced[node] = replace(
                    own,
                    seconds=own.seconds * seconds / (found.seconds or 1.0),
                    peak_bytes=own.peak_bytes / ranges,
                    result_bytes=own.result_bytes / (1 if is_last else ranges),
                    ranges=ranges,
                    is_pipelined=True,
                )
    for node in nodes if taken else ():
        inputs = tuple(rebuilt.get(child, child) for child in node.inputs)
        # A range's rows are all in one task.
        is_needless = node in taken and node.priced.step.operator == EXCHANGE
        rebuilt[node] = inputs[0] if is_needless else PlanNode(priced[node], inputs)
    return rebuilt.get(root, root)


def _around(
    space: Space,
    seed: PlanNode,
    expanded: Mapping[PlanNode, bool],
    users: Mapping[PlanNode, list[PlanNode]],
    insists: bool,
) -> _Pipeline | None:
    """The steps that make or read a large result next to the seed. None if they cannot run by ranges.

    `expanded` has the steps still to run, in order, and says which come at or after one that expands.
    """

    def stays_inside(node: PlanNode) -> bool:
        return not in_periods(node) or node.priced.result_bytes * _REDUCTION > seed.priced.peak_bytes

    def can_join(node: PlanNode) -> bool:
        step = node.priced.step
        ticks = space.estimates[step.node].timeline.ticks
        is_cut = step.is_divisible or (len(ticks) > 0 and cut_before(step.node, int(ticks[-1])) is not None)
        return node in expanded and bool(node.inputs) and is_cut and not step.method.distributed

    inside, waiting = set[PlanNode](), [seed]
    while waiting:
        if (node := waiting.pop()) not in inside:
            if not can_join(node):
                return None
            inside.add(node)
            waiting += [n for n in node.inputs if not in_periods(n) or (stays_inside(n) and expanded.get(n))]
            waiting += [
                n for n in users[node] if stays_inside(node) and (can_join(n) or not insists or not in_periods(node))
            ]
    steps = [node for node in expanded if node in inside]
    is_closed = all(user in inside for node in steps[:-1] for user in users[node])
    if not is_closed or sum(not node.priced.step.is_divisible for node in steps) > 1:
        return None
    if stays_inside(steps[-1]) and not (insists and in_periods(steps[-1])):
        return None
    return _Pipeline(steps, list(dict.fromkeys(n for node in steps for n in node.inputs if n not in inside)))


def _best_ranges(space: Space, pipeline: _Pipeline) -> tuple[int, float]:
    """The number of ranges, and the seconds that the steps then take."""
    snapshots = min(space.estimates[node.priced.step.node].timeline.snapshots for node in pipeline.steps)
    fewest = (
        2 if space.target.engine == "local" else max(space.target.cores, pipeline.peak_bytes / space.target.task_memory)
    )
    counts = [math.ceil(fewest * 2 ** (step / 2)) for step in range(24)]
    price = _local_seconds if space.target.engine == "local" else _spark_seconds
    times = {count: price(space, pipeline, count) for count in counts if count <= snapshots}
    return max((each for each in times.items() if each[1] <= _TIE * min(times.values())), default=(1, math.inf))


def _repeated(space: Space, node: PlanNode) -> float:
    """The fraction of a step's work that each further range adds: the rows alive at a cut, of all that it handles.

    Those are its inputs' rows, or the rows of its joins, which for a pattern of lasting edges are most of them.
    """
    step, graph = node.priced.step, space.estimates[node.priced.step.node]
    live, joins = sum(_live_rows(space, child) for child in node.inputs), graph.matches
    joined = 0.0 if step.phase else (joins.joined_cells - joins.joined_rows) / max(1.0, graph.timeline.snapshots)
    handled = max(node.priced.rows, node.priced.terms.get("joined_rows", 0.0), sum(n.priced.rows for n in node.inputs))
    return min(1.0, max(live, joined) / max(1.0, handled))


def _live_rows(space: Space, node: PlanNode) -> float:
    """The rows of its result that span a cut between two snapshots, on average."""
    step, graph = node.priced.step, space.estimates[node.priced.step.node]
    lasting = sum(graph.of(r).cells - graph.of(r).runs for r in RELATIONS if r in step.state.relations)
    return lasting / max(1.0, graph.timeline.snapshots)


def _local_seconds(space: Space, pipeline: _Pipeline, ranges: int) -> float:
    saved = min(_MOST_SAVED * pipeline.seconds, _FRESH_BYTE_SECONDS * pipeline.peak_bytes) * (1 - 1 / ranges)
    clipping = space.target.model.predict_seconds(
        "VE.slice", {"edge_rows": sum(n.priced.rows for n in pipeline.leaves)}
    )
    again = sum(RANGE_SECONDS + node.priced.seconds * _repeated(space, node) for node in pipeline.steps)
    return pipeline.seconds - saved + ranges * (clipping + again)


def _spark_seconds(space: Space, pipeline: _Pipeline, ranges: int) -> float:
    """The steps take what they do locally, on the cluster's cores. The leaves and the result are exchanged once."""
    alone, target = model.shipped("local"), space.target
    own = [(alone.predict_seconds(n.priced.step.method.key, n.priced.terms), n) for n in pipeline.steps]
    steps = sum(seconds * (1 + ranges * _repeated(space, node)) for seconds, node in own)
    moved = [
        sum(n.priced.rows + ranges * _live_rows(space, n) for n in each)
        for each in (pipeline.leaves, pipeline.steps[-1:])
    ]
    exchanges = ({"fixed": 1.0, "relations": 2.0, "edge_rows": rows, "output_rows": rows} for rows in moved)
    in_tasks = steps * max(2, machine.cores()) / min(ranges, target.cores)
    return in_tasks + sum(target.model.predict_seconds("VE.coalesce", terms) for terms in exchanges)
