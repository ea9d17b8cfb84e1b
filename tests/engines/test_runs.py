"""Long runs of one value share their memory."""

import numpy as np
import pyarrow as pa

import evograph as eg
from evograph.engines.runs import with_shared_runs


def test_only_a_column_of_long_runs_shrinks():
    ticks = np.repeat([7, -2, 7, 9], [200_001, 3, 150_000, 1])
    # Its runs are short, though the rows that are probed first agree.
    striped = np.arange(len(ticks)) % 2
    table = pa.table({"tick": ticks, "striped": striped, "nulls": pa.array(ticks, mask=ticks < 0)})
    shared = with_shared_runs(table)
    assert shared == table
    assert shared["tick"].get_total_buffer_size() < table["tick"].nbytes / 8
    assert [shared[name].num_chunks for name in ("striped", "nulls")] == [1, 1]


def test_a_graph_of_few_large_snapshots_gives_the_same_degrees():
    src, dst = np.random.default_rng(0).integers(0, 1 << 40, (2, 140_000))
    time = np.arange(len(src)) // 100_000
    found = eg.read_edges({"src": src, "dst": dst % 50, "time": time}).degree("d", "in")
    vertices = found.execute("local", "RG", only="vertices").vertices.to_pandas().query("d > 0 and valid_from == 1")
    assert vertices.sort_values("id").d.tolist() == np.bincount(dst[time == 1] % 50).tolist()
