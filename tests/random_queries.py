"""Random graphs, and random chains of operators that run on both evograph and the reference.

Every step keeps an integer vertex property `x` or none, and an integer edge property `w` or
none, so the next step can be drawn from what the graph has. Floats come only from the last step,
since two right answers that differ in their last bit would merge into different periods.
"""

import functools
import itertools
import warnings

import pyarrow as pa

import evograph as eg
from evograph.algebra.logical import topological
from evograph.algebra.operators.sets import Merge, Subtraction
from evograph.algebra.operators.windows import Windowing
from evograph.algebra.schema import RELATIONS
from tests.reference import MEASURES, F, Pattern, Reference, of
from tests.support import cells, reference_of, table

INTEGER_IDS = [[0, 1, 2, 3, 4, 5], [-7, 0, 3, 2**40, 2**62 + 5, -(2**63)]]
TEXT_IDS = ["", "a", "B", "01", "Zoë", "it's", "𝄞"]
PATH = Pattern("(a)-[e]->(b)-[f]->(c)", [("a", "e", "b"), ("b", "f", "c")])
EDGE = Pattern("(a)-[e]->(b)", [("a", "e", "b")])
MUTUAL = Pattern("(a)-[e]->(b); (a)<-[f]-(b)", [("a", "e", "b"), ("b", "f", "a")])
TRIANGLE = Pattern("(a)-[e]->(b)-[f]->(c); (a)-[h]->(c)", [("a", "e", "b"), ("b", "f", "c"), ("a", "h", "c")])
LOOP = Pattern("(a)-[e]->(a)", [("a", "e", "a")])
JOIN = Pattern("(a); (b:other)", lone=["a", "b"], other=["b"])
ACROSS = Pattern("(a)-[e]->(b); (b)-[f:other]->(c)", [("a", "e", "b"), ("b", "f", "c")], other=["f"])
INTO_OTHER = Pattern("(a)-[e]->(b:other)", [("a", "e", "b")], other=["b"])
WHOLE_MEASURES = [name for name in MEASURES if name not in ("density", "reciprocity", "transitivity")]


def sql(function):
    """SQL's rule: NULL in, NULL out."""
    return lambda *values: None if None in values else function(*values)


plus, less = sql(lambda a, b: a + b), sql(lambda a, b: a < b)


def nearby_total(snapshot):
    """For per_snapshot. It reads properties of both relations, and leaves out the vertices without edges."""
    degrees = snapshot.degree(weight="w")
    return {v: degrees[v] + own.get("x", 0) + len(own) for v, own in snapshot.nodes(data=True) if snapshot.degree(v)}


def random_tables(random, ids, directed, first, length, keys=None):
    """Vertices (or None, to derive them) and edges, which with `keys` may be parallel."""

    def history(density):
        cuts = sorted(random.sample(range(first, first + length + 1), min(length + 1, random.randint(2, density))))
        periods = itertools.pairwise(cuts)
        return [(*period, random.choice([None, 0, 1, 1, 2, 5])) for period in periods if random.random() < 0.75]

    density = 5 if length < 50 else random.choice([4, 40])
    chosen = random.sample(ids, random.randint(0, len(ids))) if random.random() < 0.15 else ids
    pairs = {(a, b) if directed or a <= b else (b, a) for a in chosen for b in chosen if random.random() < 0.3}
    named = [
        (pair, key) for pair in sorted(pairs) for key in (random.sample(keys, random.randint(1, 3)) if keys else [0])
    ]
    # Some graphs have one row for each edge, as a log of events gives.
    most = 1 if random.random() < 0.25 else None
    keyed = [(key, (*pair, *row)) for pair, key in named for row in history(density)[:most]]
    edges = [row for _, row in keyed]
    id_type = pa.string() if isinstance(ids[0], str) else pa.int64()
    links = table("edges", edges, id_type, w=pa.int64())
    if keys:
        links = links.add_column(2, "key", pa.array([key for key, _ in keyed], pa.array(keys).type))
    links = links if random.random() < 0.6 else links.drop_columns(["w"])
    if random.random() < 0.4:
        return None, links
    whole = [(vertex, first, first + length, random.choice([0, 1, 2])) for vertex in chosen]
    vertices = [
        row for own in whole for row in ([own] if random.random() < 0.5 else [(own[0], *r) for r in history(density)])
    ]
    listed = table("vertices", vertices, id_type, x=pa.int64())
    return listed if random.random() < 0.75 else listed.drop_columns(["x"]), links


def random_step(random, graph, other, first, length, ids, is_last):
    """A description, and a function of (graph, other graph)."""
    has_x, has_w = "x" in graph.vertex_schema.names, "w" in graph.edge_schema.names
    integer_ids = graph.vertex_schema.types[0] == pa.int64()
    same_ids = integer_ids == isinstance(ids[0], int)
    some_id = random.choice(ids) if same_ids else random.choice([0, 1, 2] if integer_ids else TEXT_IDS)
    literal = str(some_id) if integer_ids else "'" + some_id.replace("'", "''") + "'"
    tick, direction = random.randint(first - 1, first + length + 1), random.choice(["in", "out", "both"])
    exact = ["count", "sum", "min", "max", "any", "first", "last", "count_distinct", "arg_min", "arg_max", "filtered"]
    function = random.choice(exact + ["avg", "median", "stddev", "stddev_pop", "set", "list"] * is_last)
    over_time = random.choice([function] * 2 + ["history", "trend"] * is_last)
    others = random.choice(["first", "max", "drop"] + ["set"] * is_last)
    same_keys = graph._node.schema.key_type == other._node.schema.key_type
    keep = lambda: random.choice(["exists", "exists", "exists", "most", "all", 0.3])  # noqa: E731
    size = random.choice([1, 2, 3, 7, "lifetime", "1 change", "2 changes", "5 changes"])
    origin = {"origin": tick} if isinstance(size, int) and random.random() < 0.4 else {}
    named = lambda f: {  # noqa: E731
        "vertices": {"x": of(f, "x") if has_x else F("count(*)")} if random.random() < 0.6 else None,
        "edges": {"w": of(f, "w") if has_w else F("count(*)")} if random.random() < 0.6 else None,
    }
    count = {"w": F("count(*)")} if random.random() < 0.5 else None
    frame, stride = random.choice([1, 2, 3, 5, 20]), random.choice([1, 1, 2, 3])
    measures = [m for m in MEASURES if (is_last or m in WHOLE_MEASURES) and (graph.directed or m != "reciprocity")]
    strict, wait = random.random() < 0.6, random.choice([None, None, 0, 1, 2, 5])
    is_exact = not any(pa.types.is_floating(type_) for type_ in graph.vertex_schema.types)
    steps = [
        ("slice", [tick, random.choice([None, tick + random.randint(0, length)])], {}),
        ("slice", [None, tick], {}),
        ("at", [tick], {}),
        ("compare", [tick, tick + random.randint(-3, 3)], {}),
        (
            "join_vertices",
            [table("vertices", [(some_id, tick - 4, tick + 4, 3)], **{random.choice("xy"): pa.int64()})],
            {},
        ),
        ("merge_edges", [], {"edges": named(function)["edges"], "others": random.choice([None, others])}),
        ("filter_vertices", [F(f"id <> {literal}", lambda r: r.id != some_id)], {}),
        ("filter_vertices", [F("duration() > 1", lambda r: r.valid_to - r.valid_from > 1)], {}),
        ("filter_edges", [F("src < dst", lambda r: r.src < r.dst)], {}),
        ("filter_edges", [F(f"valid_from <= {tick}", lambda r: r.valid_from <= tick)], {}),
        ("map_vertices", [], {"x": F("valid_to - valid_from", lambda r: r.valid_to - r.valid_from)}),
        ("map_edges", [], {"w": F("CASE WHEN src = dst THEN 1 ELSE 2 END", lambda r: 1 if r.src == r.dst else 2)}),
        ("select_vertices", [], {}),
        ("select_edges", [], {}),
        ("degree", ["x", direction], {}),
        ("degree", ["deg", direction], {}),
        ("window", [size], origin),
        ("window", [size], {**named(over_time), **origin}),
        ("window", [size, keep(), keep()], {"others": "drop", **origin}),
        ("window", [size, keep(), keep()], {**named(over_time), "others": others, **origin}),
        ("rolling", [frame, stride], origin),
        ("rolling", [frame, stride, keep(), keep()], {**named(over_time), "others": others, **origin}),
        ("expanding", [stride, keep(), keep()], {**named(over_time), "others": others, **origin}),
        ("shift", [random.randint(-3, 3)], {}),
        ("top_vertices", [random.randint(1, 4), of("", "x" if has_x else "id")], {}),
        ("summarize", random.sample(measures, random.randint(0, 3)), named(function) if random.random() < 0.5 else {}),
        ("connected_components", ["comp"], {}),
        ("strong_components", ["comp"], {}),
        ("triangles", ["x"], {}),
        ("communities", ["comp"], {"gamma": random.choice([0.5, 1.0, 2.0]), "seed": random.randint(0, 3)}),
        ("core_numbers", ["x"], {}),
        ("shortest_paths", [some_id, "x", None, direction], {}),
        ("reach", [some_id, random.choice([None, tick]), "reached", wait, strict, direction], {}),
        ("trace_back", [some_id, random.choice([None, tick]), "left", wait, strict, direction], {}),
        ("reach_counts", ["x", strict, direction], {}),
        ("per_snapshot", [nearby_total, "x", pa.int64()], {}),
        ("group_by", [], named(function)),
        ("subgraph", [random.choice([PATH, MUTUAL, LOOP, TRIANGLE]), random.choice("ae")], {}),
        ("create_edges", [PATH, "a", "c", F("a.id <> c.id", lambda m: m.a.id != m.c.id), count], {}),
        (
            "create_edges",
            [PATH, "a", "c", F("e.valid_from < f.valid_from", lambda m: m.e.valid_from < m.f.valid_from)],
            {},
        ),
        ("create_edges", [EDGE, "b", "a", None, count], {}),
        ("union", ["self"], {"others": None if is_exact else "first"}),
        ("difference", ["earlier"], {}),
        ("difference", ["shifted"], {"of": "edges"}),
    ]
    if is_last:
        steps += [
            ("pagerank", [], {"iterations": random.choice([0, 1, 4])}),
            ("pagerank", [], {"damping": 0.5, "tolerance": 1e-12}),
            ("betweenness", [], {"samples": random.choice([None, None, 1, 3]), "seed": random.randint(0, 3)}),
            ("clustering", [], {}),
            ("shortest_paths", [some_id, "x", None, direction], {"path": "via"}),
            (random.choice(["reach", "trace_back"]), [some_id, None, "x", wait, strict, direction], {"path": "via"}),
        ]
    if same_ids and same_keys:
        steps += [
            ("union", ["other"], {"others": "first"}),
            ("union", ["other"], {**named(function), "others": others}),
            ("intersection", ["other"], {"others": "drop"}),
            ("intersection", ["other"], {**named(function), "others": others}),
            ("difference", ["other"], {"of": random.choice(["both", "both", "edges"])}),
            ("create_edges", [random.choice([JOIN, INTO_OTHER]), "a", "b", None, count, "other"], {}),
            ("create_edges", [ACROSS, "a", "c", None, count, "other"], {}),
        ]
    if "comp" in graph.vertex_schema.names and not pa.types.is_list(graph.vertex_schema.field("comp").type):
        steps += [("group_by", ["comp"], named(function))] * 4 + [("group_by", ["comp", "x"], {})] * has_x
        steps += [("track", ["comp"], {})] * 2
    if has_x:
        from_neighbor = of(function, "neighbor.x")
        smaller = F("vertex.x < neighbor.x", lambda m: less(m.vertex.x, m.neighbor.x))
        least = F("least(x, message)", lambda r: min((v for v in (r.x, r.message) if v is not None), default=None))
        steps += [
            ("filter_vertices", [F("x > 0", lambda r: less(0, r.x))], {}),
            ("filter_vertices", [F("x IS NULL OR x % 2 = 0", lambda r: r.x is None or r.x % 2 == 0)], {}),
            ("filter_edges", [F("src.x < dst.x", lambda r: less(r.tail.x, r.head.x))], {}),
            ("map_vertices", [], {"x": F("least(x, 1)", lambda r: 1 if r.x is None else min(r.x, 1))}),
            ("map_edges", [], {"w": F("dst.x + 1", lambda r: plus(r.head.x, 1))}),
            ("select_vertices", ["x"], {}),
            ("track", ["x", random.choice(["x", "track"]), random.choice([0.1, 0.3, 0.5, 1])], {}),
            ("aggregate", ["x", from_neighbor, direction, random.choice([None, smaller])], {}),
            ("group_by", ["x"], {"edges": named(function)["edges"], "others": others}),
            ("group_by", ["x"], {"vertices": {"n": F("count(*)")}}),
            ("subgraph", [EDGE, "b", F("a.x < b.x", lambda m: less(m.a.x, m.b.x))], {}),
            (
                "pregel",
                ["x", F("x", lambda r: r.x), F("min(neighbor.x)", lambda m: m.neighbor.x), least, direction],
                {},
            ),
        ]
    if "key" in graph.edge_schema.names:
        steps += [("merge_edges", [], {"edges": named(function)["edges"]})] * 2
        steps += [("filter_edges", [F("CAST(key AS TEXT) <> '1'", lambda r: str(r.key) != "1")], {})]
    if not graph._node.schema.steps.are_ticks:
        # These count the steps of the window before.
        counting = random.choice(["count", "sum"] + ["avg", "median", "stddev", "trend", "list"] * is_last)
        steps += [("window", [size, keep(), keep()], {**named(counting), **origin})] * 6
        steps += [("rolling", [frame, stride], named(counting)), ("expanding", [stride], named(counting))] * 3
    if has_w:
        weight = F("abs(w)", lambda r: r.w and abs(r.w))
        total = F("x + coalesce(message, 0)", lambda r: r.x + (r.message or 0))
        steps += [
            ("filter_edges", [F("w > 0", lambda r: less(0, r.w))], {}),
            ("map_edges", [], {"w": F("w + 1", lambda r: plus(r.w, 1))}),
            (
                "aggregate",
                ["x", of(function, "edge.w"), direction],
                {"default": 9} if function in exact else {},
            ),
            ("shortest_paths", [some_id, "x", weight, direction], {}),
            ("create_edges", [PATH, "a", "c"], {"edges": {"w": F("max(e.w + f.w)", lambda m: plus(m.e.w, m.f.w))}}),
            ("pregel", ["x", F("1"), F("sum(edge.w)", lambda m: m.edge.w), total], {"max_iterations": 2}),
        ]
        share = F("abs(w) / 10", lambda r: r.w and abs(r.w) / 10)
        steps += [("communities", ["comp", random.choice([weight, share])], {})]
        stopping = random.choice([{"iterations": 3}, {"damping": 0.5, "tolerance": 1e-12}])
        steps += [("pagerank", [], {"weight": random.choice([weight, share]), **stopping})] * is_last
        steps += [("shortest_paths", [some_id, "x", weight, direction], {"path": "via"})] * is_last
    (method, args, options), by_parity = random.choice(steps), random.random() < 0.4
    bound = random.choice([None, tick if method in ("reach", "trace_back") else random.randint(0, 2)])

    def step(own, other):
        if method == "merge_edges" and has_w and by_parity:
            own = own.map_edges(odd=F("coalesce(abs(w) % 2, 0)", lambda r: abs(r.w or 0) % 2))
            return own.merge_edges("odd", **options)
        operands = {"self": own, "other": other, "earlier": own.slice(None, tick), "shifted": own.shift(1)}
        result = getattr(own, method)(*(operands.get(arg, arg) if type(arg) is str else arg for arg in args), **options)
        if method in ("shortest_paths", "reach", "trace_back") and bound is not None:
            return result.filter_vertices(within(args[1 if method == "shortest_paths" else 2], bound, method))
        return result

    return f"{method}({args}, {options}), bound {bound}", step


def within(name, bound, search):
    """A test that lets the search stop early."""
    if search == "trace_back":
        return F(f"{name} > {bound}", lambda r: less(bound, getattr(r, name)))
    return F(f"{name} < {bound}", lambda r: less(getattr(r, name), bound))


def selective_ending(random, graph, first, length, ids):
    """As `random_step`, for a last step that asks for a few vertices, edges or ticks."""
    integer_ids = graph.vertex_schema.types[0] == pa.int64()
    few = random.choices(ids if integer_ids == isinstance(ids[0], int) else [0, 1] if integer_ids else TEXT_IDS, k=2)
    one, two = (str(each) if integer_ids else "'" + each.replace("'", "''") + "'" for each in few)
    tick = random.randint(first, first + length)
    steps = [
        ("filter_vertices", [F(f"id = {one}", lambda r: r.id == few[0])]),
        ("filter_vertices", [F(f"id IN ({one}, {two})", lambda r: r.id in few)]),
        ("filter_vertices", [F(f"id <= {one} AND id >= {two}", lambda r: few[1] <= r.id <= few[0])]),
        ("filter_edges", [F(f"src = {one}", lambda r: r.src == few[0])]),
        ("filter_edges", [F(f"src = {one} OR dst.id = {two}", lambda r: r.src == few[0] or r.dst == few[1])]),
        ("subgraph", [PATH, random.choice("abe"), F(f"a.id = {one}", lambda m: m.a.id == few[0])]),
        ("at", [tick]),
        ("slice", [tick, tick + 3]),
    ]
    if "x" in graph.vertex_schema.names and pa.types.is_integer(graph.vertex_schema.field("x").type):
        steps += [("filter_vertices", [F("x = 2", lambda r: r.x == 2)]), ("top_vertices", [1, of("", "x")])]
        steps += [("filter_edges", [F("dst.x = 2", lambda r: r.head.x == 2)])]
    method, args = random.choice(steps)
    return f"{method}({args})", lambda own, _: getattr(own, method)(*args)


def load(vertices, edges, directed):
    with warnings.catch_warnings(action="ignore", category=eg.DataWarning):
        graph = eg.from_tables(vertices, edges, directed=directed)
    if vertices is not None:
        return graph, reference_of(vertices, edges, directed)
    links = cells(edges, "edges")
    ends = {(tick, end): {} for tick, edge in links for end in edge[:2]}
    has_keys = "key" in edges.column_names
    return graph, Reference(ends, links, directed, [[], edges.column_names[4 + has_keys :]], has_keys)


def draw_query(random, most_steps=5, tell=lambda description: None):
    query, answer = draw_lazily(random, most_steps, tell, selective=0.4)
    return query, answer()


def draw_graphs(random):
    """Two graphs that binary operators can combine, each with its reference; and their ids, first tick and length."""
    ids, directed = random.choice([*INTEGER_IDS, TEXT_IDS]), random.random() < 0.65
    first, length = random.choice([-9, 0, 10**12]), random.choice([4, 9, 14, 14, 150])
    keys = random.choice([None, None, None, None, [0, 1, -(2**63)], ["1", "", "EUR"]])
    shifts = 0, random.randint(0, 3)
    graphs = [load(*random_tables(random, ids, directed, first + shift, length, keys), directed) for shift in shifts]
    return *graphs, ids, first, length


def draw_lazily(random, most_steps, tell=lambda description: None, graphs=None, selective=0.0):
    """A query, and a function that works out its reference answer. `selective` is the chance of such an ending."""
    (query, expected), (other, other_expected), ids, first, length = graphs or draw_graphs(random)
    steps, taken = random.randint(1, most_steps), []
    for position in range(steps):
        description, step = random_step(random, query, other, first, length, ids, position == steps - 1)
        tell(description)
        try:
            longer = step(query, other)
        except eg.QueryError as error:
            assert any(reason in str(error) for reason in REFUSALS), error
            continue
        if not _may_count_mixed_steps(longer):
            query = longer
            taken.append((step, query._node.schema))
    if selective and random.random() < selective:
        description, step = selective_ending(random, query, first, length, ids)
        tell(description)
        query = step(query, other)
        taken.append((step, query._node.schema))

    def answer():
        """Which properties a window may leave out is evograph's to say. One that it keeps must be right."""
        result = expected
        for step, schema in taken:
            result = step(result, other_expected)
            left_out = [schema.left_out_of(relation) for relation in RELATIONS]
            kept = [[name for name in result.names[side] if name not in left_out[side]] for side in (0, 1)]
            result = result if kept == result.names else result.select_vertices(*kept[0]).select_edges(*kept[1])
        return result

    return query, functools.cache(answer)


# A step may use a property as a key and an output, mix two types, or ask what has no right answer.
REFUSALS = ("is a key of the groups", "holds", "each event many times", "different steps", "share no tick", "left out")


def _may_count_mixed_steps(query):
    """Whether two windows have the same steps may show only when they run, and is an error then."""
    counting = [n for n in topological(query._node) if isinstance(n, Windowing) and any(map(n.counts_steps, RELATIONS))]
    binary = [node for each in counting for node in topological(each) if isinstance(node, Merge | Subtraction)]
    return any(not node.schema.steps.are_ticks and len(set(node.inputs)) > 1 for node in binary)
