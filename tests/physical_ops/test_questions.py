"""`match`, `journeys` and `motifs`: known results, and what random graphs are too small or too plain to show."""

import datetime as dt
import functools
import pickle
from collections import Counter
from decimal import Decimal
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest

import evograph as eg
from evograph._calibration.questions import plans_by_method
from evograph.engines import interrupt
from tests.support import graph, shared

PATH, CYCLE = "(a)-[x]->(b)-[y]->(c)", "(a)-[x]->(b)-[y]->(c)-[z]->(a)"
IN_ORDER = "x.time < y.time AND y.time < z.time"
LONG = 10**12


def events(*rows, **options):
    return eg.read_edges(dict(zip(("src", "dst", "time", "w"), zip(*rows, strict=True), strict=False)), **options)


def listed(rows, *names):
    """The same from every method."""
    found = [
        sorted(tuple(row[name] for name in names) for row in plan.execute().to_pylist())
        for plan in plans_by_method(rows)
    ]
    assert all(each == found[0] for each in found)
    return found[0]


def counts(rows):
    return {row["motif"]: row["count"] for row in rows.execute().to_pylist() if row["count"]}


def note_of(rows):
    return next(
        node["detail"] for node in rows.explain().to_dict()["nodes"] if node["operator"] in ("Match", "Journeys")
    )


@functools.cache
def star(spokes=3000):
    """So many edges arrive at 0 and then leave it, and all last from then on."""
    ids = np.arange(1, spokes + 1)
    ends = {"src": np.append(ids, 0 * ids), "dst": np.append(0 * ids, -ids), "time": np.arange(2 * spokes)}
    return eg.read_edges(ends), eg.read_edges(ends | {"time": 0 * ends["time"]})


@pytest.mark.parametrize(
    ("file", "expected"),
    [
        ("collegemsg/CollegeMsg.txt.gz", 1653),
        ("email-eu-core-temporal/email-Eu-core-temporal.txt.gz", 2042),
        ("sx-mathoverflow/sx-mathoverflow.txt.gz", 197),
    ],
)
def test_the_cycles_within_an_hour_of_real_graphs(file, expected):
    log = eg.read_edges(shared(f"data/{file}"), key=True)
    assert [plan.execute().num_rows for plan in plans_by_method(log.match(CYCLE, IN_ORDER, within=3600))] == [
        expected
    ] * 2
    assert log.journeys(closed=True, min_hops=3, within=3600).count() == expected
    assert counts(log.motifs(3600))["ab bc ca"] == expected


def test_every_planted_scheme_is_found(engine):
    log = eg.datasets.payments(20_000, 1_000, planted=10)
    pay = eg.read_edges(log, key=True)
    shrinking = "next.amount < this.amount AND next.amount >= 0.9 * this.amount"
    cycles = pay.journeys(closed=True, min_hops=3, max_hops=5, within="3 days", step=shrinking).execute(engine)
    large = " AND ".join(f"{edge}.amount BETWEEN 9000 AND 10000" for edge in "xyz")
    fans = pay.match("(a)-[x]->(d); (b)-[y]->(d); (c)-[z]->(d)", f"{IN_ORDER} AND {large}", within="1 hour")
    found = [[edge["scheme"] for edge in edges] for edges in cycles["edges"].to_pylist()]
    found += [[row[f"{edge}_scheme"] for edge in "xyz"] for row in fans.execute(engine).to_pylist()]
    planted = Counter(log["scheme"].drop_null().to_pylist())
    assert len(planted) == 20
    assert [scheme for scheme, size in planted.items() if [scheme] * size not in found] == []


class TestEdgesThatLast:
    """None of these would end if the cost followed the ticks."""

    def test_few_matches_of_a_long_edge(self):
        g = graph([(1, 2, 0, LONG), (2, 3, 500, 501), (7, 8, 0, LONG)])
        assert listed(g.match(PATH, "x.time < y.time", within=2), "x_time", "y_time") == [(498, 500), (499, 500)]
        assert listed(g.journeys(min_hops=2, max_wait=1), "departure", "arrival") == [(499, 500)]
        assert g.match(CYCLE, within="forever").count() == 0

    def test_bounds_on_the_times_themselves(self):
        g = graph([(1, 2, 0, LONG), (2, 3, 0, LONG)])
        rows = g.match(PATH, "x.time = 77 AND y.time - x.time BETWEEN 1 AND 2", within="forever")
        assert listed(rows, "x_time", "y_time") == [(77, 78), (77, 79)]

    def test_a_count_and_a_limit(self):
        g = graph([(1, 2, 0, LONG), (2, 3, 0, LONG)])
        assert g.match("(a)-[x]->(b)", within=0).count() == g.journeys(max_hops=1).count() == 2 * LONG
        assert g.match(PATH, within=9).limit(4).execute().num_rows == 4
        assert listed(g.match(PATH), "valid_from", "valid_to") == [(0, LONG)]

    def test_motifs(self):
        triangle = graph([(1, 2, 0, LONG), (2, 3, 0, LONG), (3, 1, 0, LONG)])
        # Three ticks within 3 can be picked in three ways from each first, and in one from the last but two.
        assert counts(triangle.motifs(3))["ab bc ca"] == 3 * (3 * (LONG - 3) + 1)

    def test_a_count_of_motifs_beyond_64_bits_is_an_error(self):
        with pytest.raises(eg.DataError, match="does not fit in 64 bits"):
            graph([(1, 2, 0, 2**60)]).motifs(100).execute()


class TestLargeAnswers:
    def test_what_cannot_fit_says_what_to_do(self):
        timed, at_once = star()
        for rows in (timed.match(PATH, within="forever"), timed.journeys(), at_once.match(PATH)):
            with pytest.raises(eg.LimitError, match=r"count\(\) or limit\(n\)"):
                rows.execute(memory="100MB")

    def test_a_count_keeps_no_rows(self):
        timed, at_once = star()
        assert timed.match(PATH, within="forever").count(memory="100MB") == 3000**2
        assert timed.journeys(min_hops=2).count(memory="100MB") == 3000**2
        assert at_once.match(PATH).count(memory="100MB") == 3000**2

    def test_a_limit_stops_early(self):
        """Each has 10^13 rows or more."""
        (timed, at_once), fan = star(), "(a)-->(h); (b)-->(h); (c)-->(h); (d)-->(h)"
        assert timed.match(fan, within="forever").limit(5).execute().num_rows == 5
        assert at_once.match(fan).limit(5).execute().num_rows == 5
        assert at_once.match(fan).limit(5).count() == 5

    def test_joins_count_and_stop_a_part_at_a_time(self):
        rows = star(1500)[1].degree().match(PATH, "b.degree > 2")
        assert "expands" not in note_of(rows._counted())
        assert (rows.count(memory="100MB"), rows.limit(5).execute(memory="100MB").num_rows) == (1500**2, 5)

    def test_ctrl_c_ends_a_search(self, monkeypatch):
        waiting = interrupt.result_of

        def interrupted(future):
            if interrupt.is_main_thread() and not interrupt.wait([future], 0.3).done:
                runs.append(future)
                raise KeyboardInterrupt
            return waiting(future)

        plan, runs = (
            star()[0]
            .match("(a)-->(h); (b)-->(h); (c)-->(h); (d)-->(h)", within="forever")
            ._counted()
            .explain(False, "local"),
            [],
        )
        monkeypatch.setattr(interrupt, "result_of", interrupted)
        with pytest.warns(eg.DataWarning, match="count"), pytest.raises(KeyboardInterrupt):
            plan.execute()
        assert isinstance(runs[0].exception(timeout=30), interrupt.Stopped)


class TestTimes:
    def test_a_zone_and_intervals(self):
        stamps = ["2024-03-31 01:30", "2024-03-31 03:10", "2024-03-31 03:40"]
        g = events(*zip("abb", "bcd", stamps, strict=True), resolution="minute", timezone="Europe/Berlin")
        # The clocks skip from two to three.
        expected = [("c", dt.datetime(2024, 3, 31, 3, 10, tzinfo=ZoneInfo("Europe/Berlin")))]
        assert listed(g.match(PATH, within="1 hour"), "c", "y_time") == expected
        for where in ("y.time <= x.time + INTERVAL 40 MINUTE", "y.time < '2024-03-31 03:40'", "minute(y.time) = 10"):
            assert listed(g.match(PATH, where, within="forever"), "c", "y_time") == expected
        assert listed(g.journeys("a", "c"), "target", "arrival") == expected

    @pytest.mark.parametrize("resolution", ["day", "week", "month"])
    def test_dates(self, resolution):
        days = [dt.date(2024, 1, 1), dt.date(2024, 4, 1), dt.date(2024, 7, 1)]
        g = events(*zip([1, 2, 2], [2, 3, 4], days, strict=True), resolution=resolution)
        for where in ("y.time < DATE '2024-04-02'", "y.time <= x.time + INTERVAL 91 DAY", "y.time - x.time < 92"):
            assert listed(g.match(PATH, where, within="forever"), "c", "y_time") == [(3, days[1])]

    def test_after_a_window_an_event_is_a_step(self):
        g = events((1, 2, "2024-01-20"), (1, 2, "2024-02-03"), (2, 3, "2024-03-15")).window("1 month")
        firsts = [(dt.date(2024, month, 1),) for month in (1, 2)]
        assert listed(g.match(PATH, within="60 days"), "x_time") == firsts
        assert listed(g.match(PATH, within="59 days"), "x_time") == firsts[1:]
        assert listed(g.slice("2024-01-10").match(PATH, within="59 days"), "x_time")[0] == (dt.date(2024, 1, 10),)

    def test_a_property_named_time(self):
        g = events((1, 2, 0, 7), (2, 3, 1, 8), key=True).map_edges(time="w").select_edges("time")
        assert listed(g.match(PATH, "y.time_ = 8", within=1), "x_time", "x_time_") == [(0, 7)]
        assert listed(g.match("(a)-[x]->(b)", "x.time = 8"), "x_time") == [(8,)]
        assert g.journeys().schema.field("edges").type.value_type.names == ["time", "key", "time_"]


class TestValues:
    def test_a_vertex_is_as_at_its_earliest_event(self):
        vertices = [(1, 0, 9, 0), (2, 0, 3, 10), (2, 3, 9, 20), (3, 0, 9, 0)]
        g = graph([(1, 2, 5, 6), (2, 3, 1, 2), (2, 3, 7, 8)], vertices, vertex_types={"x": pa.int64()})
        rows = g.match("(a)-[e]->(b)-[f]->(c)", within=9, columns={"when": "f.time", "seen": "b.x"})
        assert listed(rows, "when", "seen") == [(1, 10), (7, 20)]

    def test_properties_of_any_type(self, engine):
        values = {
            "cents": [Decimal("1.50"), None],
            "tags": [["a"], []],
            "Mixed Case": [{"n": 1}, {"n": 2}],
            "note": ["é", "'"],
        }
        g = eg.read_edges(pa.table({"src": ["u", "v"], "dst": ["v", "w"], "time": [0, 1], **values}), key="note")
        [journey] = g.journeys(min_hops=2, step='this."Mixed Case".n < next."Mixed Case".n').execute(engine).to_pylist()
        values["key"] = values.pop("note")
        assert journey["edges"] == pa.table({"time": [0, 1], **values}).to_pylist()

    @pytest.mark.parametrize("within", [None, 0])
    def test_python_functions(self, within):
        g = events((1, 2, 0, 5), (2, 3, 0, 6), (2, 4, 0, 1), key=True)
        rising, total = (
            eg.udf(pc.less, "x.w", "y.w", returns=pa.bool_()),
            eg.udf(pc.add, "x.w", "y.w", returns=pa.int64()),
        )
        rows = g.match(PATH, rising, within=within, columns={"total": total})
        assert listed(pickle.loads(pickle.dumps(rows)), "total") == [(11,)]

    def test_a_test_fails_only_on_whole_matches(self):
        g = events((1, 2, 0, "5"), (2, 3, 1, "6"), (7, 8, 0, "five"), (8, 9, 1, "6"), (3, 4, 2, "7"), key=True)
        rising = "CAST(this.w AS BIGINT) < CAST(next.w AS BIGINT)"
        assert listed(g.journeys(min_hops=3, step=rising), "vertices") == [([1, 2, 3, 4],)]
        with pytest.raises(eg.DataError, match="five"):
            g.journeys(min_hops=2, step=rising).execute()

    def test_a_very_long_journey(self):
        g = events(*((at, at + 1, at) for at in range(1100)))
        assert g.journeys(0, min_hops=1100, max_hops=10**9).execute()["hops"].to_pylist() == [1100]

    def test_no_events(self, engine):
        g = events((1, 2, 0)).filter_edges("src > 5")
        assert g.motifs(5).execute(engine)["count"].to_pylist() == [0] * 36
        assert g.journeys([]).count(engine) == g.match(PATH, within=1).execute(engine).num_rows == 0


@pytest.fixture(scope="module")
def pay():
    return eg.read_edges(eg.datasets.payments(50_000, 500), key=True)


class TestChoices:
    def test_a_pattern_is_expanded_from_its_anchor(self, pay):
        assert note_of(pay.match(PATH, "c.id = 400", within="3 days")).endswith("expands from c along y, x")

    def test_the_rarest_edge_comes_first(self, pay):
        assert "along y, x" in note_of(pay.match(PATH, "y.amount > 20000", within="1 hour"))

    def test_journeys_start_from_the_end_that_is_given(self, pay):
        assert "back from the targets" in note_of(pay.journeys(None, 400, within="9 days"))
        assert "from the sources" in note_of(pay.journeys(400, within="9 days"))

    @pytest.mark.parametrize("within", ["1 day", "20 days"])
    def test_the_estimates(self, pay, within):
        for rows in (pay.match(PATH, within=within), pay.slice("2024-03").journeys(within=within)):
            assert 0.5 < rows.explain().to_dict()["nodes"][-1]["estimated_rows"] / rows.count() < 2


@pytest.mark.parametrize(
    ("ask", "says"),
    [
        (lambda g: g.rolling(5).motifs(3), "count each many times"),
        (lambda g: g.expanding().journeys(), "count each many times"),
        (lambda g: events((1, 2, 0), duration=3).match(PATH, within=3), "count each many times"),
        (lambda g: g.match(PATH, "x.time < y.time"), "Give within="),
        (lambda g: g.match("(a); (b)-->(c)", within=1), r"\(a\) is in none"),
        (lambda g: g.match("(a)-->(b:other)"), "no other graph"),
        (lambda g: g.match("(x_time)-[x]->(b)", within=1), "two columns 'x_time'"),
        (lambda g: g.match(PATH, columns={"valid_to": "a.id"}), "two columns 'valid_to'"),
        (lambda g: g.match(PATH, columns=["a"]), "maps names to formulas"),
        (lambda g: g.match(PATH, within=-1), "negative"),
        (lambda g: g.motifs("1 hour"), "plain integers"),
        (lambda g: g.journeys("1"), "integer ids"),
        (lambda g: g.journeys(min_hops=4), "Raise max_hops"),
        (lambda g: g.journeys(step="w > 1"), "this.w or next.w"),
        (lambda g: g.journeys(closed="yes"), "True or False"),
    ],
)
def test_what_is_refused(ask, says):
    with pytest.raises(eg.QueryError, match=says):
        ask(events((1, 2, 0, 5), key=True))


@pytest.mark.spark
def test_on_spark_each_method_counts_and_stops(spark):
    g = graph([(1, 2, 0, 9), (2, 3, 2, 7), (3, 1, 4, 12)])
    for plan in plans_by_method(g.match(CYCLE, "a.id = 1"), spark):
        assert plan.execute().to_pylist() == [{"a": 1, "b": 2, "c": 3, "valid_from": 4, "valid_to": 7}]
    assert g.match(PATH, "x.time < y.time", within=1).count(spark) == 13
    assert g.journeys().limit(2).to_spark(spark).count() == 2
