"""Random questions whose answer is a table, of random graphs and of the results of random operators."""

import itertools
from collections import Counter
from random import Random
from typing import NamedTuple

import pyarrow as pa

import evograph as eg
from evograph.physical_ops.source import stores_of
from tests import reference_questions
from tests.random_queries import INTEGER_IDS, TEXT_IDS, draw_lazily, less, load, plus, random_tables, sql
from tests.reference import F, Pattern
from tests.support import table

SHAPES = [
    ["ab"],
    ["aa"],
    ["ab", "bc"],
    ["ab", "ab"],
    ["ab", "ba"],
    ["ab", "cb"],
    ["ab", "cd"],
    ["aa", "ab"],
    ["ab", "bb"],
    ["ab", "bc", "ca"],
    ["ab", "bc", "ca"],
    ["ab", "bc", "ac"],
    ["ab", "ac", "ad"],
    ["ab", "bc", "cd"],
    ["ab", "ba", "ab"],
    ["ab", "bc", "cd", "da"],
]
# The reference takes long over the operators before a question, on a graph that is longer.
_MOST_TICKS = 30
_COMPARISONS = {"<": int.__lt__, "<=": int.__le__, ">": int.__gt__, "=": int.__eq__, "<>": int.__ne__}


class Question(NamedTuple):
    rows: eg.Rows
    expected: Counter
    description: str


def as_multiset(rows):
    return Counter(repr(sorted(row.items())) for row in rows)


def event_log(random, ids, directed):
    """A graph whose edges last one tick, with many ties."""
    pairs = [(u, v) if directed or u <= v else (v, u) for u in ids[: random.randint(3, 6)] for v in ids[:5]]
    ticks = random.choices(range(-5, random.choice([0, 10, 40])), k=random.randint(0, 45))
    rows = [(*random.choice(pairs), tick, tick + 1, random.choice([None, 0, 1, 2, 5])) for tick in ticks]
    edges = table("edges", rows, pa.array(ids).type, w=pa.int64())
    listed = table("vertices", [(vertex, -5, 41, random.randint(0, 2)) for vertex in ids], x=pa.int64())
    return load(
        random.choice([None, listed]), edges.add_column(2, "key", [pa.array(range(len(rows)), pa.int64())]), directed
    )


def draw_graph(random):
    ids, directed, kind = random.choice([*INTEGER_IDS, TEXT_IDS]), random.random() < 0.7, random.random()
    if kind < 0.35:
        graph, reference = event_log(random, ids, directed)
        if reference.names[0] and random.random() < 0.6:
            # The same values, which are now known not to change.
            values = {vertex: own["x"] for (_, vertex), own in reference.cells(0).items()}
            graph = graph.join_vertices({"id": list(values), "x": list(values.values())})
        return graph, reference
    if kind < 0.6:
        keys = random.choice([None, None, ["1", "", "EUR"]])
        return load(
            *random_tables(random, ids, directed, random.choice([-9, 10**12]), random.choice([6, 20]), keys), directed
        )
    while True:
        query, answer = draw_lazily(random, most_steps=3)
        if all(store.extent and store.extent[1] - store.extent[0] < _MOST_TICKS for store in stores_of(query._node)):
            return query, answer()


def _literal(vertex):
    return str(vertex) if isinstance(vertex, int) else "'" + vertex.replace("'", "''") + "'"


def _has(schema, name):
    return name in schema.names and schema.field(name).type == pa.int64()


def _value(variable, name):
    return lambda match: getattr(getattr(match, variable), name)


def _tests_of_edges(random, graph, one, other, tick, *, has_times):
    name, gap = random.choice(list(_COMPARISONS)), random.randint(0, 3)
    compare, (early, late), (w, v) = _COMPARISONS[name], *([_value(e, c) for e in (one, other)] for c in ("time", "w"))
    tests = [
        F(
            f"{one}.valid_from <= {other}.valid_from",
            lambda m: _value(one, "valid_from")(m) <= _value(other, "valid_from")(m),
        )
    ]
    if has_times:
        tests += [
            F(f"{one}.time {name} {other}.time", lambda m: compare(early(m), late(m))),
            F(f"{other}.time - {one}.time {name} {gap}", lambda m: compare(late(m) - early(m), gap)),
            F(f"{one}.time BETWEEN {tick} AND {tick} + 6", lambda m: tick <= early(m) <= tick + 6),
            F(f"({one}.time + {other}.time) % 2 = 0", lambda m: (early(m) + late(m)) % 2 == 0),
        ]
    if _has(graph.edge_schema, "w"):
        tests += [
            F(f"{one}.w {name} {other}.w", lambda m: sql(compare)(w(m), v(m))),
            F(f"{other}.w > 0", lambda m: less(0, v(m))),
            F(f"{one}.w + 1 > {other}.w", lambda m: less(v(m), plus(w(m), 1))),
        ]
    return tests


def _all_of(tests):
    return F(" AND ".join(tests), lambda m: all(test.meaning(m) for test in tests)) if tests else None


def draw_match(random, graph, ids, tick):
    shape, within = random.choice(SHAPES), random.choice([None, None, None, 0, 1, 2, 3, 7, "forever"])
    edges = [(tail, name, head) for (tail, head), name in zip(shape, "efgh", strict=False)]
    lone = ["z"] * (within is None and len(edges) == 1 and random.random() < 0.4)
    edges = [] if lone and random.random() < 0.4 else edges
    arrows = ["({})-[{}]->({})"] * 4 + ["({2})<-[{1}]-({0})", "({})-[{}]-({})"]
    text = "; ".join([*(random.choice(arrows).format(*edge) for edge in edges), *(f"({name})" for name in lone)])
    names, vertices = [name for _, name, _ in edges], sorted({*lone, *(end for u, _, v in edges for end in (u, v))})
    (u, v), some = random.choices(vertices, k=2), random.sample(ids, min(2, len(ids)))
    choices = [
        F(f"{u}.id = {_literal(some[0])}", lambda m: _value(u, "id")(m) == some[0]),
        F(f"{v}.id IN ({', '.join(map(_literal, some))})", lambda m: _value(v, "id")(m) in some),
        F(f"{u}.id <= {v}.id", lambda m: _value(u, "id")(m) <= _value(v, "id")(m)),
    ]
    formulas = {"who": F(f"{u}.id", _value(u, "id"))}
    if _has(graph.vertex_schema, "x"):
        choices += [F(f"{u}.x <= {v}.x", lambda m: less(_value(u, "x")(m), plus(_value(v, "x")(m), 1)))] * 2
        formulas["own"] = F(f"{v}.x", _value(v, "x"))
    if names:
        choices += _tests_of_edges(random, graph, *random.choices(names, k=2), tick, has_times=within is not None)
        formulas["from"] = F(f"{names[-1]}.src", _value(names[-1], "src"))
    if names and _has(graph.edge_schema, "w"):
        formulas["heavy"] = F(f"{names[0]}.w > 1", lambda m: less(1, _value(names[0], "w")(m)))
    tests = random.sample(choices, random.choice([0, 0, 1, 1, 2, 3]))
    if within and random.random() < 0.6:
        tests += [
            F(f"{one}.time < {other}.time", lambda m, e=one, f=other: _value(e, "time")(m) < _value(f, "time")(m))
            for one, other in itertools.pairwise(random.sample(names, len(names)))
        ]
    chosen = random.sample(list(formulas.items()), random.randint(1, len(formulas)))
    options = {"within": within, "columns": random.choice([None, dict(chosen)]), "distinct": random.random() < 0.7}
    return [Pattern(text, edges, lone), _all_of(tests)], options


def draw_journeys(random, graph, ids, tick):
    ends = [random.sample(ids, random.randint(1, min(3, len(ids)))) if random.random() < 0.5 else None for _ in "st"]
    most = random.choice([1, 2, 3, 3, 4, 9])
    steps = _tests_of_edges(random, graph, *random.sample(["this", "next"], 2), tick, has_times=True)
    return ends, {
        "max_hops": most,
        "min_hops": random.randint(1, min(most, 3)),
        "within": random.choice([None, None, 0, 2, 5]),
        "max_wait": random.choice([None, None, None, 0, 1, 3]),
        "step": _all_of(random.sample(steps, random.choice([0, 0, 1, 2]))),
        "closed": random.random() < 0.4,
        "strict": random.random() < 0.6,
    }


def draw_motifs(random, graph, ids, tick):
    return [random.choice([0, 2, 2, 3, 4, 7, 12, "forever"])], {"per_vertex": random.random() < 0.5}


DRAWS = {"match": draw_match, "journeys": draw_journeys, "motifs": draw_motifs}


def questions(method, seed, most_tries=20_000):
    """Endlessly. Most that have no row are passed over, and all that the reference would take long for."""
    random = Random(f"{method} {seed}")
    while True:
        graph, reference = draw_graph(random)
        cells, schemas = reference.cells(1), (graph.vertex_schema, graph.edge_schema)
        # Floats that differ in their last bit would make different rows.
        if not cells or any("double" in str(type_) for schema in schemas for type_ in schema.types):
            continue
        ids, tick = sorted({end for _, key in cells for end in key[:2]}), random.choice(sorted(t for t, _ in cells))
        args, options = DRAWS[method](random, graph, ids, tick)
        try:
            rows = getattr(graph, method)(*args, **options)
            expected = getattr(reference_questions, method)(reference, *args, **options, most_tries=most_tries)
        except eg.QueryError as error:
            assert "spread them over several steps" in str(error), error
            continue
        except reference_questions.TooManyError:
            continue
        if any(row.get("count", 1) for row in expected) or random.random() < 0.1:
            yield Question(rows, as_multiset(expected), f"{graph!r}\n{method}({args}, {options})")
