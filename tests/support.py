"""Building test graphs, and comparing results."""

import math
import os
import subprocess
import sys
import time
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet

import evograph as eg
from evograph._calibration.measure import divided
from evograph.engines.local import LocalEngine
from evograph.planner import choose
from evograph.planner.execute import Run
from evograph.planner.ideas import Overruled
from tests.reference import Reference

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SHARED = ROOT.parent / "shared"
LAYERS = ["algebra", "engines", "physical_ops", "stats", "storage", "cost_model", "planner", "api"]
REPRESENTATIONS = ["VE", "RG", "OG", "HG"]
KEYS = {"vertices": ["id"], "edges": ["src", "dst"]}
PERIOD = ["valid_from", "valid_to"]


def shared(name):
    path = SHARED / name
    if not path.exists():
        pytest.skip(f"needs {name} in the folder 'shared' beside the checkout")
    return path


def keys_of(source, relation):
    """The key columns of a table. A graph's `key` comes before the period, and a property of that name after it."""
    return [*KEYS[relation], *["key"] * (relation == "edges" and source.column_names[2] == "key")]


def table(relation, rows, id_type=None, **properties):
    """Rows as tuples: keys, period, then the properties, whose types the keywords give."""
    id_type = id_type or (pa.string() if rows and isinstance(rows[0][0], str) else pa.int64())
    fields = [(key, id_type) for key in KEYS[relation]] + [(name, pa.int64()) for name in PERIOD]
    schema = pa.schema([*fields, *properties.items()])
    return pa.Table.from_pylist([dict(zip(schema.names, row, strict=True)) for row in rows], schema)


def graph(edges, vertices=None, directed=True, edge_types=None, vertex_types=None):
    listed = None if vertices is None else table("vertices", vertices, **(vertex_types or {}))
    links = table("edges", edges, (listed and listed.schema.types[0]) or None, **(edge_types or {}))
    return eg.from_tables(listed, links, directed=directed)


def rows(result_table):
    """Sorted tuples."""
    return sorted(
        (tuple(row.values()) for row in result_table.to_pylist()), key=lambda row: [(v is None, v) for v in row[:4]]
    )


def reference_of(vertices, edges, directed):
    parts, names = [], []
    for relation, source in (("vertices", vertices), ("edges", edges)):
        names.append([name for name in source.column_names if name not in keys_of(source, relation) + PERIOD])
        parts.append(cells(source, relation))
    return Reference(*parts, directed, names, "key" in keys_of(edges, "edges"))


def cells(source, relation, tick_of=lambda value: value):
    found = {}
    for row in source.to_pylist():
        key = row.pop("id") if relation == "vertices" else tuple(map(row.pop, keys_of(source, relation)))
        for tick in range(tick_of(row.pop("valid_from")), tick_of(row.pop("valid_to"))):
            assert (tick, key) not in found, f"R1: {key} occurs twice at {tick}"
            found[tick, key] = row
    return found


def close(ours, theirs, tolerance=1e-9):
    if isinstance(ours, dict) and isinstance(theirs, dict):
        return ours.keys() == theirs.keys() and all(close(ours[key], theirs[key], tolerance) for key in ours)
    if isinstance(ours, list) and isinstance(theirs, list):
        return len(ours) == len(theirs) and all(close(a, b, tolerance) for a, b in zip(ours, theirs, strict=True))
    if isinstance(ours, float) and isinstance(theirs, int | float):
        return math.isclose(ours, theirs, rel_tol=tolerance, abs_tol=tolerance * 1e-3) or (
            ours != ours and theirs != theirs
        )
    return type(ours) is type(theirs) and ours == theirs


def assert_merged(source, relation):
    """R4."""
    by_key = defaultdict(list)
    for row in source.to_pylist():
        by_key[tuple(row.pop(key) for key in keys_of(source, relation))].append(
            (row.pop("valid_from"), row.pop("valid_to"), row)
        )
    for key, history in by_key.items():
        ends = {end: values for _, end, values in history}
        for start, end, values in history:
            assert start < end, f"{key} has an empty period"
            assert ends.get(start) != values, f"R4: {key} is not merged at {start}"


def assert_agrees(result, reference, only=None, tick_of=lambda value: value, tolerance=1e-9):
    """The same rows at each tick. The reference meets R1 to R3 by construction, so then the result does too."""
    for side, relation in enumerate(KEYS):
        if only in (None, relation):
            source = getattr(result, relation)
            assert set(source.column_names) == {*keys_of(source, relation), *PERIOD, *reference.names[side]}
            ours, theirs = cells(source, relation, tick_of), reference.cells(side)
            assert ours.keys() == theirs.keys(), f"the {relation} differ"
            for at, values in ours.items():
                assert close(values, theirs[at], tolerance), f"{relation} at {at}: {values} against {theirs[at]}"
            assert_merged(source, relation)


def assert_same_rows(ours, theirs, relations=KEYS):
    """Two results, of any size. Floats that differ in their last bit merge differently, so they go tick by tick."""
    for relation in relations:
        one, other = getattr(ours, relation), getattr(theirs, relation)
        keys = keys_of(one, relation)
        assert one.schema == other.schema
        if "double" in str(one.schema):
            one, other = _by_tick(one), _by_tick(other)
        assert one.num_rows == other.num_rows, f"the {relation} differ in number"
        one, other = (each.sort_by([(key, "ascending") for key in [*keys, "valid_from"]]) for each in (one, other))
        for name in one.column_names:
            assert one[name] == other[name] or close(one[name].to_pylist(), other[name].to_pylist()), name


def _by_tick(source):
    start, end = (source[bound].to_numpy() for bound in PERIOD)
    picked = np.repeat(np.arange(len(start)), lengths := (end - start).astype(int))
    ticks = start[picked] + np.arange(len(picked)) - (np.cumsum(lengths) - lengths)[picked]
    return source.drop_columns(PERIOD).take(picked).append_column("valid_from", [ticks])


def eventually(condition):
    """Whether something that another process does in its own time comes to pass."""
    return any(condition() or time.sleep(0.5) for _ in range(240))


def run_python(code, **environment):
    """In this Python, with its environment not activated and none of Spark's variables set."""
    kept = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(("PYSPARK", "SPARK_REMOTE", "SPARK_CONNECT", "JAVA_HOME", "VIRTUAL_ENV"))
    }
    kept["PATH"] = os.pathsep.join(
        part for part in kept["PATH"].split(os.pathsep) if Path(part) != Path(sys.executable).parent
    )
    done = subprocess.run(
        [sys.executable, "-c", code], env={**kept, **environment}, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout.splitlines()


def operators(plan):
    return [node["operator"] for node in plan.to_dict()["nodes"]]


def insisting(query, idea, engine="local", only=None):
    """The best plan that uses a costed idea wherever it applies. On small graphs the planner would not choose it."""
    return overruling(query, Overruled(insists=frozenset([idea])), engine, None, only)


def overruling(query, overruled, engine="local", representation=None, only=None):
    options = choose.Options.checked(engine, representation, True, only, None)
    planning = choose.plan(query._node, replace(options, overruled=overruled))
    return eg.Plan(planning, planning.best)


def edges(query):
    return rows(query.execute().edges)


def vertices(query):
    return rows(query.execute().vertices)


def written(folder, files):
    """The folder, with these files in it: text, bytes, or a table as Parquet."""
    for name, content in files.items():
        (folder / name).parent.mkdir(exist_ok=True, parents=True)
        if isinstance(content, pa.Table):
            parquet.write_table(content, folder / name)
        else:
            (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder


def divided_locally(query, which=-1, tasks=4):
    """The result of a plan that spreads snapshots over tasks, from the local engine. The last is in two dimensions."""
    plan = divided(query, "spark", tasks)[which]
    planning = plan._planning
    with LocalEngine() as engine:
        tables = Run(planning.space, plan._root, engine).result(planning.options.wanted).rows
        return eg.Result(planning.schema, tables, None)
