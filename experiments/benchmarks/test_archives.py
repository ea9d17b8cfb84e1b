"""What an append costs, what many of them cost a query, and writing an archive on Spark."""

import itertools
import shutil
import time

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet

import evograph as eg
from tests.support import assert_same_rows

_BATCH = 20_000
QUERIES = {
    "all rows": lambda g: g,
    "degree": lambda g: g.degree(),
    "components by window": lambda g: g.window(30).connected_components(),
    "the last month": lambda g: g.slice(335).pagerank(iterations=10),
}


def seconds(action):
    started = time.perf_counter()
    action()
    return time.perf_counter() - started


@pytest.mark.parametrize("when", ["the next tick", "the last tick", "a past tick", "all ticks"])
def test_an_append_against_a_rewrite(edge_file, tmp_path, compared, when):
    talk, random = parquet.read_table(edge_file("talk").path), np.random.default_rng(0)
    last = talk["t"][-1].as_py()
    ticks = {"the next tick": [last + 1], "the last tick": [last], "a past tick": [last // 2]}.get(when, range(last))
    ends = {end: talk[end].take(random.integers(0, talk.num_rows, _BATCH)) for end in ("src", "dst")}
    batch = eg.read_edges(pa.table({**ends, "t": random.choice(ticks, _BATCH)}))
    eg.read_edges(talk).execute().write_parquet(tmp_path / "talk")
    paths = [shutil.copytree(tmp_path / "talk", tmp_path / name) for name in "abc"]
    appending = min(seconds(lambda path=path: batch.execute().append_to(path)) for path in paths)
    united = eg.read_parquet(tmp_path / "talk").union(batch)
    rewriting = seconds(lambda: united.execute().write_parquet(tmp_path / "again"))
    assert_same_rows(*(eg.read_parquet(path).slice(ticks[-1]).execute() for path in (paths[0], tmp_path / "again")))
    compared(f"20,000 events at {when}", {"append": appending, "rewrite": rewriting})


def test_queries_after_a_year_of_appends(edge_file, tmp_path, compared, note):
    """A fifth of *talk*, cut into days."""
    talk = parquet.read_table(edge_file("talk", 0.2).path)
    talk = talk.set_column(2, "t", pa.array(np.arange(talk.num_rows) * 365 // talk.num_rows))
    cuts, grown, once = np.searchsorted(talk["t"], range(366)), tmp_path / "grown", tmp_path / "once"
    days = [eg.read_edges(talk[start:end]).execute() for start, end in itertools.pairwise(cuts)]
    laps = [seconds(lambda day=day: day.append_to(grown)) for day in days]
    note(f"an append, by quarter of the year: {[round(float(np.mean(each)), 3) for each in np.array_split(laps, 4)]} s")
    eg.read_edges(talk).execute().write_parquet(once)
    for name, query in QUERIES.items():
        assert_same_rows(*(query(eg.read_parquet(path)).execute() for path in (once, grown)))
        rounds = [
            [seconds(lambda p=p, q=query: q(eg.read_parquet(p)).execute()) for p in (once, grown)] for _ in range(5)
        ]
        compared(f"after 365 appends: {name}", dict(zip(("written once", "appended"), np.min(rounds, 0), strict=True)))


def test_writing_on_spark(edge_file, tmp_path, compared):
    result = eg.read_edges(edge_file("talk").path.as_uri(), time="t").window(6).degree().execute()

    def plainly(folder):
        for name, frame in zip(("vertices", "edges"), result.to_spark(), strict=True):
            frame.write.parquet(f"{folder}/{name}")

    ways = {"Spark's own write": plainly, "write_parquet": result.write_parquet}
    urls = ((tmp_path / str(number)).as_uri() for number in itertools.count())
    rounds = [[seconds(lambda write=write: write(next(urls))) for write in ways.values()] for _ in range(2)]
    compared("writing on Spark", dict(zip(ways, np.min(rounds, 0), strict=True)))
