"""The work that a physical step does, as a few named amounts that each grow with its input."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from evograph.algebra import logical as op
from evograph.algebra import types
from evograph.algebra.expressions import Aggregates, size
from evograph.algebra.schema import EDGES, RELATIONS, VERTICES, Relation, Schema
from evograph.engines.local import SERIAL_ROWS, TASK_ROWS
from evograph.physical_ops.catalog import DISTRIBUTED
from evograph.physical_ops.dataset import MERGED, ORDERED, TIMELY, UNIQUE, State, Step
from evograph.physical_ops.jobs import pagerank_stop
from evograph.physical_ops.kernels.sweep import FUNCTIONS as SWEPT
from evograph.physical_ops.ve.operators import window_is_kernel
from evograph.stats.estimate import Estimate

Terms = dict[str, float]
# A graph as a step meets or leaves it.
Held = tuple[Schema, Estimate, State]

CACHE_MISSES = ("far_rows", "far_runs", "far_visits")
# Work that takes time but holds no memory.
TIME_ONLY = frozenset(
    [
        *("relations", "snapshots", "queries", "rounds", "split", "first_rows", "formula", "compared"),
        *CACHE_MISSES,
        *("edge_visits", "vertex_visits", "weighted_visits", "rebuilt_cells", "wedges"),
    ]
)

# Guesses: the share of the steps that guarantee a tolerance in which it is met, and the rounds of a loop.
_SETTLES_EARLY = 0.5
_USUAL_ROUNDS = 8
_SPANNING = 1.1
_CACHED_ROWS, _CACHED_VERTICES = 2e6, 1e5
_KERNEL_ANALYTICS = ("degree", "components", "pagerank", "paths", "triangles")


def stored_rows(held: Held, relation: Relation) -> float:
    """The rows of a relation in its representation; for OG and HG, of the index and the rows beside it."""
    schema, graph, state = held
    form, estimate = state.form(relation), graph.of(relation)
    if form is None:
        return 0.0
    periods = estimate.rows if form & MERGED else estimate.unmerged_rows
    periods = min(periods, max(estimate.cells, estimate.rows)) if form & UNIQUE else periods
    if state.representation == "VE":
        return periods
    if state.representation == "RG":
        return estimate.cells * (1.0 if form & UNIQUE else periods / max(1.0, estimate.rows))
    return graph.grouped_keys(relation, state.groups) + (periods if schema.properties(relation) else 0.0)


def stored_bytes(held: Held) -> float:
    schema = held[0]
    key = 8 if schema.id_type == types.INT else 16
    total = 0.0
    for relation in RELATIONS:
        values = sum(8 if types.kind(t) in types.NUMERIC else 24 for t in schema.properties(relation).values())
        timing = 8 if held[2].representation == "RG" else 18
        total += stored_rows(held, relation) * (key * (1 if relation == VERTICES else 2) + timing + values)
    return total


def work_terms(step: Step, node: op.Node | None, inputs: Sequence[Held], output: Held, cores: int) -> Terms:
    """`node` is None for a conversion, a coalesce or a constrain."""
    terms: Terms = defaultdict(float)
    for held in inputs:
        for relation in step.reads & held[2].relations:
            for name, amount in _reading_terms(held, relation):
                terms[name] += amount
    for relation in step.writes:
        rows = stored_rows(output, relation)
        terms["output_rows"] += rows
        terms["values"] += rows * len(output[0].properties(relation))
    read = terms["vertex_rows"] + terms["edge_rows"]
    # Few rows run on one core with no exchange, only some are in a task at once, and very many miss the cache.
    handled = max(read, terms["output_rows"])
    terms |= {"first_rows": min(handled, SERIAL_ROWS), "split": float(read > SERIAL_ROWS)}
    terms["task_rows"] = min(handled, cores * TASK_ROWS)
    terms["far_rows"] = handled * _far_share(handled, _CACHED_ROWS)
    if any(schema.id_type == types.TEXT for schema, _, _ in (*inputs, output)):
        terms["text_rows"] = terms["vertex_rows"] + terms["edge_rows"] + terms["output_rows"]
    if node is not None:
        terms |= _operator_terms(step, node, inputs, output, terms)
    elif step.method in ("OG.to_VE", "HG.to_VE"):
        # A relation with properties has its rows beside the index already.
        bare = [relation for relation in step.writes if not output[0].properties(relation)]
        terms = {"unpacked_rows": sum(stored_rows(inputs[0], r) + output[1].of(r).runs for r in bare)}
    tasks = parallel_tasks(step, inputs)
    if tasks < cores:
        terms = {name: amount * cores / tasks for name, amount in terms.items()}
    terms["snapshots"] = 0.0 if step.method.startswith("VE.") and node else output[1].timeline.snapshots
    return {"fixed": 1.0, "relations": float(len(step.writes)), **{name: x for name, x in terms.items() if x}}


def _reading_terms(held: Held, relation: Relation) -> Iterator[tuple[str, float]]:
    schema, graph, state = held
    rows, form = stored_rows(held, relation), state.form(relation) or 0
    yield "vertex_rows" if relation == VERTICES else "edge_rows", rows
    if not form & ORDERED:
        yield "unordered_rows", rows
    if not form & UNIQUE:
        yield "repeatable_rows", rows
    if not form & TIMELY or _spans_snapshots(held, relation):
        yield "untimely_rows", rows
    if properties := schema.properties(relation):
        yield "values", rows * len(properties)
    if state.representation in ("OG", "HG"):
        yield "runs", graph.of(relation).runs


def _spans_snapshots(held: Held, relation: Relation) -> bool:
    """Rows that span several snapshots leave RG out of time order, though they came in it."""
    _, graph, state = held
    estimate = graph.of(relation)
    expanded = state.representation == "RG" and not state.has(relation, UNIQUE)
    return expanded and estimate.cells > _SPANNING * estimate.unmerged_rows


def _far_share(size: float, cached: float) -> float:
    return size / (size + cached)


def is_kernel_analytic(step: Step) -> bool:
    return step.method[3:] in _KERNEL_ANALYTICS and not step.method.startswith("VE.")


def parallel_tasks(step: Step, inputs: Sequence[Held]) -> float:
    """A kernel analytic has one task per snapshot or per group; other steps split by key as finely as wanted."""
    if not is_kernel_analytic(step):
        return float("inf")
    _, graph, state = inputs[0]
    by_snapshot = max(1.0, graph.edges.cells / max(1.0, graph.edges.largest_snapshot))
    return by_snapshot if state.representation == "RG" else min(by_snapshot, state.groups)


def _operator_terms(step: Step, node: op.Node, inputs: Sequence[Held], output: Held, common: Terms) -> Terms:
    read = common["vertex_rows"] + common["edge_rows"]
    match node:
        case op.Scan():
            source = node.source
            stored = sum(source.profile.stored_rows[relation] for relation in step.writes)  # type: ignore[attr-defined]
            return {f"rows_{source.medium}": stored, "clipped_rows": stored * (node.span != op.ALL_TIME)}  # type: ignore[attr-defined]
        case op.Filter():
            return {"queries": 1.0, "formula": read * size(node.predicate), "joined_rows": read * (len(step.reads) > 1)}
        case op.Project():
            formula = read * sum(size(each) for _, each in node.computed)
            return {
                "queries": float(bool(node.computed)),
                "formula": formula,
                "joined_rows": read * (len(step.reads) > 1),
            }
        case op.Annotate():
            return _annotate_terms(step, node, inputs[0])
        case op.Matching():
            found, joins = output[1].matches, float(len(node.pattern.edges))
            if step.method.startswith("RG."):
                return {"queries": joins, "matches": found.cells, "joined_rows": found.joined_cells}
            return {
                "queries": joins,
                "matches": found.rows,
                "joined_rows": found.joined_rows,
                "compared": found.compared,
            }
        case op.Resolving():
            terms: Terms = {}
            for relation in step.writes:
                rows = sum(stored_rows(held, relation) for held in inputs)
                cells = sum(graph.of(relation).cells for _, graph, _ in inputs)
                if isinstance(node, op.Window):
                    own = _window_terms(step, node, relation, inputs[0])
                else:
                    own = _resolve_terms(step, node.aggregates(relation), rows, cells)
                terms = {name: terms.get(name, 0.0) + own.get(name, 0.0) for name in {*terms, *own}}
            return terms
    return {}


def _window_terms(step: Step, node: op.Window, relation: Relation, held: Held) -> Terms:
    outputs, representation = node.aggregates(relation), held[2].representation
    if not outputs and (representation in ("OG", "HG") or (representation == "VE" and node.only_widens(relation))):
        return {}
    rows = stored_rows(held if representation == "RG" else (*held[:2], held[2]._replace(representation="VE")), relation)
    if representation != "RG" and window_is_kernel(node, relation):
        return {"swept_rows": rows, "swept_values": rows * len(outputs)}
    return _grouping_terms(outputs, rows)


def _grouping_terms(outputs: Aggregates, rows: float) -> Terms:
    heavy = sum(value.function not in (*SWEPT, "first", "last") for _, value in outputs)
    return {
        "queries": 1.0,
        "grouped_rows": rows,
        "aggregates": rows * len(outputs),
        "heavy_aggregates": rows * (heavy > 0),
    }


def _resolve_terms(step: Step, outputs: Aggregates, rows: float, cells: float) -> Terms:
    """A sweep costs by the row; other aggregates split the rows first, at worst into snapshots."""
    if not outputs:
        return {}
    sweeps = all(value.function in SWEPT and types.kind(value.type) in types.NUMERIC for _, value in outputs)
    if step.method.startswith("RG."):
        return _grouping_terms(outputs, rows)
    if sweeps:
        only_counts = len(outputs) == 1 and outputs[0][1].function == "count"
        return {"counted_rows" if only_counts else "swept_rows": rows}
    return _grouping_terms(outputs, (rows * max(rows, cells)) ** 0.5)


def _annotate_terms(step: Step, node: op.Annotate, held: Held) -> Terms:
    _, graph, state = held
    edges, rows = graph.edges, stored_rows(held, EDGES)
    rounds = 1.0
    if isinstance(node, op.PageRank):
        rounds = pagerank_stop(node)[0] * (_SETTLES_EARLY if node.iterations is None else 1.0)
    elif isinstance(node, op.Pregel):
        rounds = min(node.max_iterations, _USUAL_ROUNDS)
    elif step.note == DISTRIBUTED and not isinstance(node, op.Neighborhood):
        rounds = _USUAL_ROUNDS
    if isinstance(node, op.Neighborhood | op.Pregel) and not is_kernel_analytic(step):
        ends = 2.0 if node.messages.direction == "both" else 1.0
        joins = len({(relation, name) for _, relation, name in node.reads() if relation == VERTICES}) > 0
        rows = ends * (rows if state.representation in ("VE", "RG") else max(rows, edges.rows))
        if (joins or isinstance(node, op.Pregel)) and state.representation != "RG":
            rows = min(ends * edges.cells, rows * graph.vertices.rows / max(1.0, graph.vertices.runs))
        terms = _resolve_terms(step, (("", node.messages.value),), rows, ends * edges.cells)
        terms |= {"rounds": 1.0, "joined_rows": rows * joins, "state_rows": stored_rows(held, VERTICES)}
        return {name: amount * rounds for name, amount in terms.items()}
    visited = 1.0
    if state.representation != "RG" and isinstance(node, op.Components | op.Neighborhood):
        visited = graph.rebuilt_share if isinstance(node, op.Components) else 0.0
    passes = rounds * visited * (2 if isinstance(node, op.PageRank) and not node.schema.directed else 1)
    terms = {"edge_visits": edges.cells * passes, "vertex_visits": graph.vertices.cells * rounds * visited}
    far = _far_share(graph.vertices.largest_snapshot, _CACHED_VERTICES)
    terms["far_visits"] = far * terms["edge_visits"]
    if state.representation != "RG":
        terms["far_runs"] = far * edges.runs
        terms["rebuilt_cells"] = edges.cells * graph.rebuilt_share * (not isinstance(node, op.Neighborhood))
    if isinstance(node, op.ShortestPaths) and node.weight is not None:
        terms["weighted_visits"] = edges.cells
    if isinstance(node, op.Triangles | op.Clustering):
        terms["wedges"] = edges.cells**2 / max(1.0, graph.vertices.cells)
    if step.note == DISTRIBUTED:
        terms |= {"rounds": rounds, "joined_rows": rounds * (edges.cells + graph.vertices.cells)}
    return terms
