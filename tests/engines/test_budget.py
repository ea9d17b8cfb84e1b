"""The memory budget: steps that are too large run by ranges of time or spill, and give the same rows."""

import itertools
import math
import os
import threading
from contextlib import suppress
from random import Random
from types import SimpleNamespace

import numpy as np
import psutil
import pyarrow as pa
import pytest

import evograph as eg
from evograph._calibration.measure import peak_growth
from evograph.cost_model.model import CostModel
from evograph.engines import cgroups, jit, machine, spill
from evograph.engines.budget import Budget, OverBudgetError
from evograph.engines.local import LocalEngine
from evograph.engines.spill import Spill
from evograph.planner import execute
from evograph.planner.ideas import MULTIWAY, Overruled
from evograph.planner.space import Space
from tests.random_queries import draw_query
from tests.support import assert_agrees, assert_same_rows, graph, overruling, run_python, written

pytestmark = pytest.mark.filterwarnings("ignore:The (source|target) .* is never alive:evograph.DataWarning")


@pytest.fixture
def no_room(monkeypatch, small_tasks):
    """Under `memory=1` every step is then too large, and all that may go to disk does."""
    monkeypatch.setattr("evograph.planner.space.DOUBT", math.inf)
    monkeypatch.setattr("evograph.engines.budget._LEAST_BYTES", 1e12)
    for module in ("engines.local", "planner.ranges"):
        monkeypatch.setattr(f"evograph.{module}._KEPT_SHARE", -1)


@pytest.mark.parametrize("seed", range(24))
@pytest.mark.thinned(4)
def test_random_queries_by_ranges_and_on_disk(no_room, seed):
    query, expected = draw_query(Random(f"in parts {seed}"), most_steps=4)
    assert_agrees(query.execute("local", memory=1), expected)


@pytest.mark.parametrize("seed", range(24))
@pytest.mark.thinned(4)
def test_random_queries_in_which_a_step_passes_the_budget(no_room, monkeypatch, seed):
    random, calls, run_step = Random(f"over {seed}"), itertools.count(), execute.run_step
    query, expected = draw_query(random, most_steps=4)
    plan = random.choice(query.plans(12, "local"))
    failing = random.randrange(len(plan.to_dict()["nodes"]))

    def failing_once(*arguments):
        if next(calls) == failing:
            raise OverBudgetError("A step needs more.")
        return run_step(*arguments)

    monkeypatch.setattr(execute, "run_step", failing_once)
    assert_agrees(plan.execute(), expected)
    assert next(calls) > failing + 1


def test_a_source_that_lives_in_one_range_only_is_no_reason_to_warn(no_room, recwarn):
    g = graph([(1, 2, 0, 2), (2, 3, 2, 4), (3, 4, 4, 6), (4, 5, 6, 8)])
    assert max(node["ranges"] for node in g.shortest_paths(1).explain(True, memory=1).to_dict()["nodes"]) > 1
    assert not recwarn
    with pytest.warns(eg.DataWarning, match="never alive") as caught:
        g.shortest_paths(9).execute(memory=1)
    assert len(caught) == 1


def test_a_step_that_never_fits_is_a_limit_error(monkeypatch):
    run_step = execute.run_step

    def refusing(engine, node, results):
        if node.priced.step.operator == "Degree":
            raise OverBudgetError("A step needs more.")
        return run_step(engine, node, results)

    monkeypatch.setattr(execute, "run_step", refusing)
    with pytest.raises(eg.LimitError, match=r"Degree needs more than the memory budget of 1 GB, even in parts"):
        graph([(1, 2, 0, 2), (2, 3, 1, 4)]).degree().execute(memory="1GB")


def test_spilled_rows_are_the_same_and_share_their_dictionary():
    ids = pa.DictionaryArray.from_arrays(pa.array([1, 0, 1], pa.int32()), pa.array(["a", "b"]), ordered=True)
    table = pa.table({"id": ids, "text": ["x", None, "é"], "list": [[1], [], None], "flag": [True, None, False]})[1:]
    spill = Spill()
    stored = spill.stored(table)
    spill.forget_pages()
    assert stored.equals(table)
    assert stored["id"].chunk(0).dictionary.buffers()[1].address == ids.dictionary.buffers()[1].address


def test_a_full_disk_is_a_limit_error(monkeypatch):
    monkeypatch.setattr("evograph.engines.spill.disk_room", lambda: 0)
    with pytest.raises(eg.LimitError, match=r"no more can be spilled .* TMPDIR"):
        Spill().stored(pa.table({"x": np.arange(5)}))


@pytest.mark.parametrize("directed", [True, False])
@pytest.mark.parametrize(
    "query",
    [
        lambda g: g.subgraph("(a)-[x]->(b)-[y]->(c); (a)-[z]->(c)", "a"),
        lambda g: g.subgraph("(a)-[x]->(b)-[y]->(c)-[z]->(d); (d)-[u]->(a)", "y", "10 / (a.id + 1) > 2"),
        lambda g: g.create_edges("(a)-[x]->(b)-[y]->(c)", "a", "c", "a.id < c.id", edges={"n": "count(*)"}),
    ],
)
def test_a_pattern_on_lasting_edges_runs_piece_by_piece_and_not_by_ranges(monkeypatch, query, directed):
    """Each range of time would join most of the edges again."""
    src, dst, time = np.random.default_rng(0).integers(0, 12, (3, 60))
    query = query(eg.read_edges({"src": src, "dst": dst, "time": time}, duration="forever", directed=directed))
    expected, run_step = query.execute("local"), execute.run_step

    def too_large_as_a_whole(engine, node, results):
        if node.priced.step.method.runs_in_pieces and engine.pieces == 1:
            raise OverBudgetError("A step needs more.")
        return run_step(engine, node, results)

    monkeypatch.setattr(execute, "run_step", too_large_as_a_whole)
    monkeypatch.setattr(execute, "_RANGES_AFTER_FAILURE", 3)
    result, run = overruling(query, Overruled(without=frozenset([MULTIWAY])), "local", "VE")._run(measuring=False)
    assert [each.reason for each in run.replans] == ["It passed the memory budget, and ran again, piece by piece."]
    assert_same_rows(result, expected)


def test_a_window_that_spills_gathers_its_lists_a_few_keys_at_a_time(no_room, monkeypatch):
    """DuckDB holds all the lists of one query in memory."""
    src, dst, time = np.random.default_rng(0).integers(0, 5000, (3, 30_000))
    query = eg.read_edges({"src": src, "dst": dst, "time": time % 99})
    query = query.degree().window("13 changes", vertices={"l": "list(degree)"})
    expected, sizes, sql = query.execute("local"), [], LocalEngine.sql

    def counted(engine, text, **tables):
        sizes.extend(table.num_rows for table in tables.values() if "list(" in text)
        return sql(engine, text, **tables)

    monkeypatch.setattr(LocalEngine, "sql", counted)
    assert_same_rows(query.execute("local", memory=1), expected)
    assert max(sizes) < sum(sizes) / 3


class TestSideBySide:
    def test_another_run_counts_only_while_it_lasts_and_then_for_what_it_keeps(self):
        ours, theirs = Budget(200_000_000), Budget(300_000_000)
        with ours.enforced():
            with theirs.enforced():
                during, theirs.keeps = ours.ceiling, 5e6
            assert (during, ours.ceiling) == (460e6, 165e6)

    def test_a_small_query_without_a_budget_lifts_no_other(self):
        ours, seen = Budget(200_000_000), []
        look = eg.udf(lambda ids: seen.append(ours.ceiling) or ids, "id", returns=pa.int64())
        plan = graph([(1, 2, 0, 1)]).map_vertices(x=look).explain()
        with ours.enforced():
            (thread := threading.Thread(target=plan.execute)).start()
            thread.join()
        assert 160e6 <= max(seen) < 1e9


class TestInAContainer:
    @pytest.mark.parametrize(
        ("line", "root", "limit", "usage", "cache"),
        [
            ("0::/job/step", "", "memory.max", "memory.current", "inactive_file"),
            ("4:memory:/job/step", "memory/", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
        ],
    )
    def test_what_a_group_above_has_left_is_the_limit(self, tmp_path, monkeypatch, line, root, limit, usage, cache):
        files = {"self": f"{line}\n", f"{root}job/step/{limit}": "max", f"{root}job/{limit}": "2000000000"}
        written(tmp_path, files | {f"{root}job/{usage}": "1900000000", f"{root}job/memory.stat": f"{cache} 100000000"})
        monkeypatch.setattr(cgroups, "_MEMBERSHIP", tmp_path / "self")
        monkeypatch.setattr(cgroups, "_MOUNT", tmp_path)
        monkeypatch.setattr(cgroups, "_groups", cgroups._groups.__wrapped__)
        assert (machine.free_memory(), Budget(None).limit, Budget(10**9).ceiling) == (200e6, 180e6, 180e6)

    def test_a_slurm_jobs_limits_hold(self):
        code = "from evograph.engines import machine; print(machine.cores(), round(machine.total_memory() / 1e9))"
        assert run_python(code, SLURM_CPUS_ON_NODE="1", SLURM_MEM_PER_NODE="2000") == ["1 2"]

    @pytest.fixture
    def in_memory(self, tmp_path, monkeypatch):
        """A temporary folder on tmpfs, beside a disk."""
        written(tmp_path, {"ram/tmp/.keep": "", "disk/.keep": ""})
        mounts = {"/": "ext4", tmp_path / "ram": "tmpfs"}
        found = [SimpleNamespace(mountpoint=str(path), fstype=system) for path, system in mounts.items()]
        monkeypatch.setattr(psutil, "disk_partitions", lambda all: found)
        monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "ram/tmp"))
        return tmp_path

    def test_nothing_spills_into_memory(self, in_memory, monkeypatch):
        monkeypatch.setattr(spill, "_LARGE_FILES", str(in_memory / "disk"))
        (spilled := Spill()).stored(pa.table({"x": np.arange(5)}))
        assert os.path.realpath(f"/proc/self/fd/{spilled._file._file.fileno()}").startswith(str(in_memory / "disk"))

    def test_without_a_disk_the_refusal_says_what_to_set(self, in_memory, monkeypatch):
        monkeypatch.setattr(spill, "_LARGE_FILES", str(in_memory / "ram"))

        def refusing(*_):
            raise OverBudgetError("A step needs more.")

        monkeypatch.setattr(execute, "run_step", refusing)
        with pytest.raises(eg.LimitError, match="is in memory; set TMPDIR to a disk"):
            graph([(1, 2, 0, 2)]).degree().execute(memory="1GB")


def test_spilled_pages_are_not_held_against_a_run_where_the_system_neither_counts_nor_drops_them(monkeypatch):
    table, budget = pa.table({"x": np.arange(20_000_000)}), Budget(100_000_000)
    process = psutil.Process()
    budget._process = SimpleNamespace(memory_info=lambda: SimpleNamespace(rss=process.memory_info().rss))
    monkeypatch.delattr("mmap.MADV_DONTNEED")
    stored = budget.spill.stored(table)
    assert stored.equals(table)
    budget.claim(10e6)
    with pytest.raises(OverBudgetError):
        budget.claim(200e6)


class TestInThisProcess:
    """The planner foresees nothing, so only the run itself can keep to the budget."""

    @pytest.fixture
    def degrees(self, monkeypatch):
        monkeypatch.setattr(CostModel, "predict_bytes", lambda *_: 0.0)
        monkeypatch.setattr(Space, "_own_bytes", lambda *_: 0.0)
        random = np.random.default_rng(0)
        src, dst = (3000 * random.random((2, 40_000)) ** 3).astype(int)
        edges = {"src": src, "dst": dst, "time": random.integers(0, 1500, 40_000)}
        return eg.read_edges(edges, duration="forever").degree("d")

    @staticmethod
    def added(action):
        """By a run that compiles nothing."""
        while True:
            before, added = jit.activity(), peak_growth(action)
            if jit.activity() == before:
                return added

    def test_an_expanding_join_keeps_to_it(self, degrees):
        query, results = degrees.filter_edges("src.d > dst.d").degree("e"), {}
        added = {
            memory: self.added(lambda m=memory: results.update({m: query.execute("local", "VE", memory=m)}))
            for memory in ("300MB", None)
        }
        assert added["300MB"] < 300e6 < added[None]
        assert_same_rows(*results.values())

    def test_a_result_that_cannot_fit_is_refused(self, degrees):
        def refused():
            with pytest.raises(eg.LimitError, match="The result alone takes at least"):
                degrees.map_edges(w="src.d + dst.d", v="src.d", u="dst.d").execute("local", "VE", memory="300MB")

        assert self.added(refused) < 300e6

    def test_a_users_sql_spills_or_is_refused(self, monkeypatch):
        result = graph([(1, 2, 0, 1)]).execute()
        monkeypatch.setenv("EVOGRAPH_MEMORY", "200MB")

        def asked():
            assert result.sql("SELECT count(DISTINCT hash(range)) FROM range(12000000)")[0].to_pylist() == [12_000_000]
            with pytest.raises(eg.LimitError, match="The SELECT needs more than the memory budget of 200 MB"):
                result.sql("SELECT * FROM range(200000000)")

        assert self.added(asked) < 260e6

    def test_planning_a_triangle_on_a_star_lists_no_open_paths(self):
        def planned():
            edges = {"src": np.zeros(50_000, int), "dst": np.arange(50_000) + 1, "time": np.zeros(50_000, int)}
            star = eg.read_edges(edges, directed=False)
            with suppress(eg.LimitError):
                star.subgraph("(a)-[x]->(b)-[y]->(c); (a)-[z]->(c)", "a").explain(engine="local")

        assert self.added(planned) < 100e6

    def test_a_load_that_does_not_fit_is_refused(self, monkeypatch):
        ids = np.arange(12_000_000, dtype=np.int32)
        monkeypatch.setenv("EVOGRAPH_MEMORY", "100MB")
        machine.release_free_memory()
        with pytest.raises(eg.LimitError, match=r"Loading needs more than the memory budget of 100 MB\. Raise"):
            eg.read_edges({"src": ids, "dst": ids, "time": ids, "w": ids}, others="max")
