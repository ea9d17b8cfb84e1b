"""The shortcuts that kernels take only on large or special input, each against the plain way."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyarrow as pa
import pytest

import evograph as eg
from evograph.engines.local import LocalEngine
from evograph.engines.partition import partition
from evograph.physical_ops.kernels.snapshots import locate
from evograph.physical_ops.kernels.sorting import order_by
from evograph.stats.hashing import HASH_RANGE, Smallest, key_hashes
from evograph.storage import text_ids
from tests.support import REPRESENTATIONS, close, graph, rows


@pytest.mark.parametrize("spread", [3, 5_000, 2**40])
def test_sorting_is_stable_for_narrow_and_wide_keys(spread):
    random = np.random.default_rng(0)
    keys, ticks = random.integers(-spread, spread, 20_000), np.sort(random.integers(0, 50, 20_000))
    assert np.array_equal(order_by([keys, ticks]), np.lexsort([ticks, keys]))


def test_an_exchange_of_sorted_and_unsorted_pieces_keeps_each_key_whole_and_in_order():
    random = np.random.default_rng(0)
    pieces = [random.integers(0, 300, 1000) for _ in range(6)]
    keys = pa.chunked_array([np.sort(piece) if at in (0, 3, 4) else piece for at, piece in enumerate(pieces)])
    with ThreadPoolExecutor(2) as pool:
        parts = [
            part for [part] in partition([(pa.table({"key": keys, "row": np.arange(6000)}), "key")], 5, 1000, pool)
        ]
    assert sorted(row for part in parts for row in part["row"].to_pylist()) == list(range(6000))
    assert len(parts) == 5
    assert sum(len(part["key"].unique()) for part in parts) == len(keys.unique())
    for part in parts:
        assert part["row"].to_pylist() == sorted(part["row"].to_pylist())
        assert part["key"].equals(keys.take(part["row"]))


@pytest.mark.parametrize("keys", [40, 3_000, 10**9])
@pytest.mark.parametrize("width", [1, 2])
def test_batches_that_share_a_sample_keep_all_rows_of_its_keys(keys, width):
    columns = list(np.random.default_rng(0).integers(0, keys, (width, 30_000)))
    hashes = key_hashes(columns)
    bound, smallest, kept = np.append(np.unique(hashes), HASH_RANGE)[:101][-1], Smallest(100), []
    for batch in np.split(np.arange(30_000), [0, 7, 9_000, 9_001, 20_000]):
        found, own, own_bound = smallest.among([column[batch] for column in columns])
        assert np.array_equal(own, hashes[batch[found]])
        kept += batch[found[own < bound]].tolist()
    assert own_bound == bound
    assert kept == np.flatnonzero(hashes < bound).tolist()


def test_a_cached_kernel_loads_without_the_compiler_which_still_works_afterwards(tmp_path):
    (tmp_path / "kernels.py").write_text(
        "import sys, numpy as np\n"
        "from evograph.engines.jit import compile_from_now_on, jit\n"
        "compile_from_now_on()\n"
        "@jit\n"
        "def ramp(n): return np.arange(n)\n"
        "print(ramp(3), 'numba.np.linalg' in sys.modules, *(ramp(float(n)) for n in sys.argv[1:]))\n"
    )
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    printed = [
        subprocess.check_output([sys.executable, "-m", "kernels", *more], cwd=tmp_path, env=environment, text=True)
        for more in ([], ["2"])
    ]
    assert printed == ["[0 1 2] True\n", "[0 1 2] False [0. 1.]\n"]


@pytest.mark.parametrize("vertices", [30, 3_000])
@pytest.mark.parametrize("analytic", [lambda g: g.degree(), lambda g: g.pagerank(iterations=3)])
def test_an_edge_that_is_listed_again_counts_once(vertices, analytic):
    random = np.random.default_rng(0)
    listed = {name: random.integers(0, most, 20_000) for name, most in (("src", vertices), ("dst", 40), ("time", 3))}
    repeated = eg.read_edges(listed)
    plan = analytic(repeated).explain(engine="local", representation="RG", only="vertices")
    plans = analytic(repeated).plans(9, "local", "RG", only="vertices")
    bare = next(each for each in plans if len(each.to_dict()["nodes"]) == 4)
    expected = rows(analytic(repeated.execute().graph).execute(representation="OG").vertices)
    for each in (plan, bare):
        assert close(list(map(list, rows(each.execute().vertices))), list(map(list, expected)))


def test_snapshots_merge_whether_or_not_their_floats_have_one_spelling(engine):
    source = graph([(1, 2, 0, 4), (2, 3, 0, 4), (3, 1, 1, 3), (7, 8, 2, 3)])
    found = source.clustering().execute(engine, "RG", only="vertices").vertices
    assert [row for row in rows(found) if row[0] == 1] == [(1, 0, 1, 0.0), (1, 1, 3, 1.0), (1, 3, 4, 0.0)]


@pytest.mark.parametrize("longest", [3, 60])
@pytest.mark.parametrize("colliding", [False, True])
def test_text_ids_are_numbered_by_code_point(monkeypatch, longest, colliding):
    monkeypatch.setattr(text_ids, "_FEW_ROWS", 0)
    if colliding:
        hashes = text_ids.text_hashes
        monkeypatch.setattr(text_ids, "text_hashes", lambda column: hashes(column) % 50)
    random, letters = np.random.default_rng(0), ["a", "B", "\0", "é", "😀", "\uffff"]
    texts = ["".join(letters[at] for at in random.integers(0, 6, random.integers(longest + 1))) for _ in range(3000)]
    with LocalEngine() as engine:
        columns = text_ids.with_one_dictionary(
            engine, [pa.chunked_array([texts[:999]]), pa.chunked_array([texts[999:]])]
        )
    assert columns[0].to_pylist() + columns[1].to_pylist() == texts
    assert columns[1].dictionary.to_pylist() == sorted(set(texts))


@pytest.mark.parametrize("representation", REPRESENTATIONS)
def test_a_window_takes_special_floats_and_gaps_as_sql_does(representation):
    inf, nan = float("inf"), float("nan")
    values = {1: [1.0, nan, 3.0], 2: [inf, 2.0, None], 3: [None, None, None], 4: [None, 0.1, None]}
    source = graph(
        [], [(v, t, t + 1, x) for v, xs in values.items() for t, x in enumerate(xs)], vertex_types={"x": pa.float64()}
    )
    names = ["count", "sum", "avg", "min", "max", "stddev", "first", "last"]
    found = source.window(3, vertices={name: f"{name}(x)" for name in names}).execute(representation=representation)
    assert close(
        [list(row[3:]) for row in rows(found.vertices)],
        [
            [3, nan, nan, 1.0, nan, nan, 1.0, 3.0],
            [2, inf, inf, 2.0, inf, nan, inf, 2.0],
            [0, *[None] * 7],
            [1, 0.1, 0.1, 0.1, 0.1, None, 0.1, 0.1],
        ],
    )


@pytest.mark.parametrize("representation", REPRESENTATIONS)
def test_a_window_sum_is_an_error_only_if_the_total_overflows(representation):
    def total(*values):
        source = graph([], [(1, 2 * t, 2 * t + 2, x) for t, x in enumerate(values)], vertex_types={"x": pa.int64()})
        return (
            source.window(4, vertices={"x": "sum(x)"}).execute(representation=representation).vertices["x"][0].as_py()
        )

    assert total(2**62 + 1, -(2**62)) == 2
    with pytest.raises(eg.DataError, match="cannot be computed"):
        total(2**61, 2**61)


@pytest.mark.parametrize("span", [40, 10**6, 2**61])
@pytest.mark.parametrize("count", [1, 3, 5_000])
def test_ticks_are_located_among_even_or_crowded_bounds(span, count):
    random = np.random.default_rng(0)
    bounds = np.unique([-span, span, *(span * random.random(2_000) ** 9).astype(np.int64)])
    positions = random.integers(0, len(bounds), count)
    assert locate(bounds, bounds[positions]).tolist() == positions.tolist()
