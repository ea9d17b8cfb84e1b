"""What any `Rows` offers."""

import copy
import json
import pickle

import pytest
from pyarrow import parquet

import evograph as eg
from evograph._cli.main import main

LOG = {"src": [1, 1, 2], "dst": [2, 3, 3], "time": [0, 0, 1]}
TABLE = {"id": [3, 1, 2], "time": [1, 1, 2]}


@pytest.fixture
def rows():
    return eg.read_edges(LOG).degree().as_of(TABLE)


def operators(plan):
    return [node["operator"] for node in plan.to_dict()["nodes"]]


def test_every_plan_gives_the_table(rows):
    plans = rows.plans(6)
    assert len(plans) == 6
    for plan in [*plans, rows.explain(True), *pickle.loads(pickle.dumps([rows, plans[1]])), copy.deepcopy(rows)]:
        assert plan.execute().to_pydict() == {**TABLE, "degree": [1, 2, 1]}
    assert rows.execute().schema == rows.schema
    assert "Degree" in repr(rows) and "degree: int64" in repr(rows)


@pytest.mark.parametrize("rewrite", [True, False])
def test_counts_and_limits(rows, rewrite):
    assert [each.count(rewrite=rewrite) for each in (rows, rows.limit(2), rows.limit(2).limit(10**30))] == [3, 2, 2]
    assert [rows.limit(n).execute(rewrite=rewrite).num_rows for n in (0, 2, 10**30)] == [0, 2, 3]
    assert rows.limit(2).execute(rewrite=rewrite) == rows.execute()[:2]


def test_an_operator_takes_a_count_or_a_limit_in(rows):
    assert operators(rows._counted().explain()) == ["ReadTable", "Count"]
    read = {node["operator"]: node["actual_rows"] for node in rows.limit(1).explain(True).to_dict()["nodes"]}
    assert read["ReadTable"] == 1


def test_its_plan_is_saved_in_every_format(rows, tmp_path):
    plan = rows.explain(analyze=True)
    for suffix in ("html", "svg", "dot", "mmd", "json"):
        plan.save(path := tmp_path / f"plan.{suffix}")
        assert "AsOf" in path.read_text()
    last = json.loads(path.read_text())["nodes"][-1]
    assert (last["relations"], last["actual_rows"]) == (["rows"], 3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda rows: rows.limit(-1), "at least 0"),
        (lambda rows: rows.to_pandas(), r"execute\(\).to_pandas"),
        (lambda rows: rows.limt(1), "Did you mean 'limit'"),
        (lambda rows: eg.read_edges(LOG).union(rows), "must be a TGraph"),
    ],
)
def test_a_mistake_says_what_to_write(rows, call, message):
    with pytest.raises(eg.QueryError, match=message):
        call(rows)


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "log.csv").write_text("src,dst,time\n1,2,0\n1,3,0\n2,3,1\n")
    (tmp_path / "labels.csv").write_text("id,time\n3,1\n1,1\n2,2\n")

    def run(name, ending="", *options):
        status = main([name, "log.csv", f'degree().as_of("labels.csv"){ending}', *options])
        return status, "".join(capsys.readouterr())

    return run


def test_the_command_line_shows_saves_and_queries_a_table(command):
    assert command("run", ".limit(2)")[1].startswith("rows: 2 rows")
    assert command("run", ".count()")[1].split()[-1] == "3"
    assert command("run", "", "--sql", "SELECT sum(degree) FROM rows")[1].split()[-1] == "4"
    assert command("run", "", "--out", "out.parquet") == (0, "Wrote 3 rows to out.parquet\n")
    assert parquet.read_table("out.parquet").to_pydict() == {**TABLE, "degree": [1, 2, 1]}
    assert "AsOf" in command("explain", "", "--analyze", "--out", "plan.html")[1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["", "--out", "folder"], "must end in .csv or .parquet"),
        (["", "--series"], "this query gives a table"),
        (["", "--only", "edges"], "this query gives a table"),
        (["", "--sql", "FROM vertices"], "Valid: rows"),
        ([".degree()"], "Valid: limit, count"),
    ],
)
def test_the_command_line_refuses_what_needs_a_graph(command, arguments, message):
    status, said = command("run", *arguments)
    assert status == 1 and message in said
