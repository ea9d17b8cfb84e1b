"""A plan as plain data: what `to_dict` returns, and what every other format is drawn from."""

from collections.abc import Sequence
from typing import Any

from evograph.algebra.logical import Node, topological
from evograph.algebra.operators.common import Annotate
from evograph.algebra.operators.demand import Restrict, Spans
from evograph.algebra.operators.scans import Scan
from evograph.algebra.schema import quoted_name
from evograph.algebra.tables import TableNode
from evograph.physical_ops.dataset import REPRESENTATIONS
from evograph.planner.choose import Planning
from evograph.planner.estimates import estimates
from evograph.planner.physical import PlanNode, Priced, peak_bytes, signature, total_seconds
from evograph.planner.replan import FAR_OFF, Replan
from evograph.planner.steps import Measured
from evograph.stats.summary import estimated
from evograph.storage.stores import ProfiledStore

Document = dict[str, Any]
FORMAT, VERSION = "evograph-plan", 1
_RUNNERS_UP = 2
# An estimate is flagged when it is far off, and by enough to matter.
_FEW_ROWS, _SHORT_SECONDS = 1000, 0.05


def document(
    planning: Planning, root: PlanNode, measured: dict[PlanNode, Measured] | None, replans: Sequence[Replan]
) -> Document:
    space = planning.space
    scans = {node.source: node for node in topological(planning.query) if isinstance(node, Scan)}
    content: Document = {
        "format": FORMAT,
        "version": VERSION,
        "engine": planning.options.engine,
        "cost_model": space.target.model.description,
        "chosen": not planning.options.overruled and (bool(replans) or signature(root) == signature(planning.best)),
        "predicted_seconds": total_seconds(root),
        "predicted_peak_bytes": round(peak_bytes(root, planning.space.target.memory)),
        "planning_seconds": planning.seconds,
        "nodes": _nodes(planning, root, measured),
        "logical": _logical(planning.query),
        "rewrites": planning.rules,
        "not_computed": _not_computed(planning, root),
        "sources": [_source(scan) for scan in scans.values()],
        "rejected": [
            {"note": note, "predicted_seconds": total_seconds(plan), "nodes": _nodes(own, plan, None)}
            for own, plan, note in _rivals(planning, root)
        ],
    }
    if measured is not None:
        content["actual_seconds"] = sum(each.seconds for each in measured.values())
        content["first_predicted_seconds"] = total_seconds(planning.best if replans else root)
        ids = {node: number for number, node in enumerate(topological(root))}
        content["replans"] = [_replan(each, ids) for each in replans]
        for each in content["replans"]:
            content["nodes"][each["node"]]["replanned"] = True
    return content


def _replan(replan: Replan, ids: dict[PlanNode, int]) -> Document:
    """If the plan began again, the step is no longer in it, and its operator's stands for it."""
    step = replan.node.priced.step
    number = ids.get(replan.node, next(ids[node] for node in ids if node.priced.step.node is step.node))
    return {"node": number, "operator": step.operator, "cause": replan.cause, "reason": replan.reason}


def _nodes(planning: Planning, root: PlanNode, measured: dict[PlanNode, Measured] | None) -> list[Document]:
    ids = {node: number for number, node in enumerate(topological(root))}
    result = []
    for node, number in ids.items():
        priced, step = node.priced, node.priced.step
        graph = planning.space.estimates[step.node]
        entry = {
            "id": number,
            "operator": step.operator,
            "representation": step.state.representation,
            "inputs": [ids[child] for child in node.inputs],
            "estimated_rows": round(priced.rows),
            "predicted_seconds": priced.seconds,
            "detail": "; ".join(filter(None, ["" if step.phase else step.node.detail, step.note])),
            "note": step.note,
            "method": step.method.key,
            "relations": ["rows"] if isinstance(step.node, TableNode) else sorted(step.state.relations, reverse=True),
            "estimated_snapshots": round(graph.timeline.snapshots),
            "estimated_evolution_rate": graph.evolution_rate,
            "predicted_peak_bytes": round(priced.peak_bytes),
            "ranges": priced.ranges if measured is None else measured[node].ranges,
            "pieces": priced.pieces,
            "spills": priced.spills,
            "kept": priced.is_kept,
        }
        if measured is not None:
            entry |= _outcome(priced, measured[node])
        result.append(entry)
    return result


def _outcome(priced: Priced, actual: Measured) -> Document:
    pairs = {"rows": (priced.rows, actual.rows, _FEW_ROWS), "seconds": (priced.seconds, actual.seconds, _SHORT_SECONDS)}
    far_off = [name for name, (a, b, floor) in pairs.items() if max(a, b) > max(floor, FAR_OFF * min(a, b))]
    # Predictions are for compiled kernels, so such a time says nothing against them.
    cold = actual.was_cold and "seconds" in far_off and actual.seconds > priced.seconds
    far_off = [name for name in far_off if not (cold and name == "seconds")]
    return {"actual_rows": actual.rows, "actual_seconds": actual.seconds, "far_off": far_off, "cold_start": cold}


def _logical(root: Node) -> list[Document]:
    ids = {node: number for number, node in enumerate(topological(root))}
    return [
        {
            "id": number,
            "operator": node.title,
            "detail": node.detail,
            "inputs": [ids[c] for c in node.inputs],
        }
        for node, number in ids.items()
    ]


def _source(scan: Scan) -> Document:
    assert isinstance(scan.source, ProfiledStore)
    known = (
        scan.source.statistics if scan.source.has_cheap_statistics else estimated(estimates(scan)[scan], scan.schema)
    )
    return {
        "name": scan.source.name,
        **{name: value for name, value in known.to_dict().items() if name != "properties"},
    }


def _not_computed(planning: Planning, root: PlanNode) -> list[Document]:
    """What the plan spares, each with the operator that does so and the reason."""
    logical = topological(planning.space.root)
    # What a Restrict or a Spans leaves out, the operator above it does not compute.
    users: dict[Node, str] = {
        child: node.title for node in logical for child in node.inputs if isinstance(child, Restrict | Spans)
    }
    found = {node.omits: users.get(node, node.title) for node in logical if node.omits}
    for priced in (node.priced for node in topological(root)):
        whole = "its whole result at once, since the steps that read it need only a range of time at a time"
        found |= dict.fromkeys(
            filter(None, [priced.step.method.omits, whole * priced.is_pipelined]), priced.step.operator
        )
    written = {node.name: node.title for node in topological(planning.query) if isinstance(node, Annotate)}
    for name in sorted(written.keys() - {node.name for node in logical if isinstance(node, Annotate)}):
        found[f"{quoted_name(name)}, since nothing reads it"] = written[name]
    return [{"operator": operator, "reason": reason} for reason, operator in found.items()]


def _rivals(planning: Planning, root: PlanNode) -> list[tuple[Planning, PlanNode, str]]:
    """The next cheapest plans, the best that each single representation allows, and the best without each idea."""
    found = {signature(plan): (planning, plan, "") for plan in planning.alternatives(1 + _RUNNERS_UP)}
    for representation in REPRESENTATIONS if planning.options.representation is None else ():
        if (plan := planning.forcing(representation)) is not None:
            earlier = found.get(signature(plan), (planning, plan, ""))[2]
            note = f"{earlier}, {representation}" if earlier else f"always {representation}"
            found[signature(plan)] = planning, plan, note
    found |= {signature(rival.best): (rival, rival.best, note) for note, rival in planning.rivals()}
    found.pop(signature(root), None)
    return sorted(found.values(), key=lambda each: total_seconds(each[1]))
