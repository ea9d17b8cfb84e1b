"""Sliding and growing windows: against the reference, on the calendar, and over more ticks than could be visited."""

import calendar
import datetime as dt
import math
from random import Random

import pyarrow as pa
import pytest

import evograph as eg
from evograph.algebra.binder import AGGREGATES
from evograph.algebra.logical import topological
from tests.random_queries import TEXT_IDS, load, random_tables
from tests.reference import F, Reference, of
from tests.support import assert_agrees, cells, edges, graph, rows, vertices

QUANTIFIERS = ["exists", "exists", "most", "all", 0.3, 0.9]
W, FLOAT_W = {"w": pa.int64()}, {"w": pa.float64()}
FAR = 10**12


def drawn_graph(random, length):
    while True:
        listed, links = random_tables(random, random.choice([[0, 1, 2], TEXT_IDS[:3]]), True, -4, length)
        if "w" in links.column_names:
            return load(listed, links, True)


@pytest.mark.parametrize("function", AGGREGATES)
def test_each_aggregate_under_each_quantifier(function):
    for seed in range(12):
        random = Random(f"{function} {seed}")
        query, expected = drawn_graph(random, random.choice([14, 60]))
        size, step = random.choice([None, 1, 2, 5, 9, 30]), random.choice([1, 1, 2, 7])
        keep = random.choices(QUANTIFIERS, k=2)
        options = {"edges": {"a": of(function, "w")}, "others": "drop", "origin": random.choice([None, 3])}
        query, expected = (
            g.rolling(size, step, *keep, **options) if size else g.expanding(step, *keep, **options)
            for g in (query, expected)
        )
        assert_agrees(query.execute(), expected)


def test_all_aggregates_at_once_in_several_tasks(engine, small_tasks):
    query, expected = drawn_graph(Random(5), 60)
    named = {f"{name}_w": of(name, "w") for name in AGGREGATES} | {"n": F("count(*)")}
    query, expected = (g.rolling(9, 2, "exists", 0.3, edges=named) for g in (query, expected))
    assert expected.cells(1)
    assert_agrees(query.execute(engine), expected)


@pytest.mark.parametrize(
    ("type_", "values"),
    [
        (pa.string(), ["b", "Zoë", None, "a", "b"]),
        (pa.bool_(), [True, False, None, True, True]),
        (pa.date32(), [dt.date(2001, 1, day) for day in (9, 2, 5, 2, 30)]),
        (pa.list_(pa.int64()), [[2], [1, 5], None, [], [1]]),
        (pa.float64(), [0.5, -math.inf, None, 7.0, -1.5]),
    ],
)
def test_values_of_any_type_are_picked_and_collected(type_, values):
    links = [(1, 2, 2 * at, 2 * at + 2, value) for at, value in enumerate(values)]
    query = graph(links, edge_types={"w": type_})
    _, expected = load(None, query.execute().edges, True)
    named = {name: of(name, "w") for name in ("min", "max", "first", "last", "set", "list", "history", "count")}
    assert_agrees(query.rolling(4, edges=named).execute(), expected.rolling(4, edges=named))


def months_back(instant, months):
    year, month = divmod(instant.year * 12 + instant.month - 1 - months, 12)
    return instant.replace(year=year, month=month + 1, day=min(instant.day, calendar.monthrange(year, month + 1)[1]))


START = dt.datetime(2023, 1, 2, tzinfo=dt.UTC)


@pytest.mark.parametrize(
    ("resolution", "ticks", "size", "step", "origin"),
    [
        ("day", 130, "1 month", 1, None),
        ("day", 200, "1 quarter", "1 week", None),
        ("day", 200, "2 months", "1 month", "2022-10-31"),
        ("day", 200, "45 days", "1 month", None),
        ("day", 200, "1 month", "1 quarter", None),
        ("week", 40, "2 months", 1, None),
        ("week", 40, "2 months", "1 month", None),
        ("hour", 2300, "1 month", 13, None),
    ],
)
@pytest.mark.parametrize("keep", ["exists", "most", "all"])
@pytest.mark.thinned(4)
def test_frames_on_the_calendar(resolution, ticks, size, step, origin, keep):
    length, random = dt.timedelta(**{f"{resolution}s": 1}), Random(size)
    cuts = [0, *sorted(random.sample(range(1, ticks), 7)), ticks]
    links = [(1, 2, cuts[at], cuts[at + 1], at % 3) for at in (0, 1, 3, 5, 6)] + [(2, 2, 0, ticks, 1)]
    # A row that only the frames of the last days of March reach back to, again and again.
    links += [(3, 3, 57 * 24 + 9, 57 * 24 + 10, 1)] * (resolution == "hour")
    _, expected = load(None, graph(links, edge_types=W).execute().edges, True)
    dated = [(*row[:2], *(START + tick * length for tick in row[2:4]), row[4]) for row in links]
    names = ["src", "dst", "valid_from", "valid_to", "w"]
    query = eg.from_tables(None, dict(zip(names, map(list, zip(*dated, strict=True)), strict=True)), resolution)

    def tick_of(instant):
        if not isinstance(instant, dt.datetime):
            instant = dt.datetime.combine(instant, dt.time(), dt.UTC)
        return math.ceil((instant - START) / length)

    def in_months(text):
        count, unit = text.split() if isinstance(text, str) else (text, "")
        return int(count) * {"month": 1, "quarter": 3}.get(unit.removesuffix("s"), 0)

    if in_months(step):
        first = dt.datetime.fromisoformat(f"{origin or '2023-01-01'}T00:00Z")
        numbers = range(-12, 15, in_months(step))
        bounds = [tick_of(months_back(first, -n)) for n in numbers]
        opens = [tick_of(months_back(first, in_months(size) - n)) for n in numbers]
        opens = opens if in_months(size) else [bound - int(size.split()[0]) for bound in bounds]
    else:
        bounds = range(0, 2 * ticks, 7 if step == "1 week" else step)
        opens = [tick_of(months_back(START + bound * length, in_months(size))) for bound in bounds]
    frames = {
        range(start, end): range(opened, end)
        for start, end, opened in zip(bounds, bounds[1:], opens[1:], strict=False)
        if end > 0 and start < ticks
    }
    for named in ({}, {"w": of("max", "w")}, {"n": F("count(*)"), "w": of("avg", "w")}):
        options = {"edges": named, "others": "drop"}
        result = query.rolling(size, step, "exists", keep, origin=origin, **options).execute()
        assert_agrees(result, expected.framed(frames, "exists", keep, **options), tick_of=tick_of)


@pytest.mark.parametrize("size", [5, "1 week", "1 month", "2 quarters"])
def test_a_frame_as_long_as_its_step_is_a_window(size):
    days = [dt.date(2020, 2, 17) + dt.timedelta(day) for day in (0, 3, 4, 40, 41, 200)]
    events = eg.read_edges({"src": [1, 1, 2, 1, 2, 1], "dst": [2, 2, 3, 2, 3, 2], "time": days})
    named = {"n": "count(*)"}
    assert edges(events.rolling(size, size, edges=named)) == edges(events.window(size, edges=named))


def test_quarters_begin_with_the_calendars():
    events = eg.read_edges({"src": [1, 1], "dst": [2, 3], "time": ["2020-05-17", "2020-12-31"]})
    for each in (events, eg.read_edges(events.execute().edges, resolution="month")):
        periods = [(str(start), str(end)) for *_, start, end in edges(each.window("1 quarter"))]
        assert periods == [("2020-04-01", "2020-07-01"), ("2020-10-01", "2021-01-01")]


def test_cost_does_not_follow_the_ticks():
    long = graph([(1, 2, 0, FAR, 7), (2, 3, FAR // 2, 3 * FAR, 1)], edge_types=W)
    size = FAR // 10
    assert edges(long.rolling(size, others="avg"))[0] == (1, 2, 0, FAR + size - 1, 7.0)
    assert edges(long.rolling(size, 1, "all", "all", others="sum"))[0] == (1, 2, size - 1, FAR, 7 * size)
    assert edges(long.rolling(size, 1, "exists", "most", others="set"))[0] == (
        1,
        2,
        size // 2,
        FAR + size // 2 - 1,
        [7],
    )
    assert edges(long.expanding(1, "exists", 0.5, others="max"))[0] == (1, 2, 0, 2 * FAR, 7)
    assert edges(long.rolling(size, others="stddev"))[:2] == [(1, 2, 0, 1, None), (1, 2, 1, FAR + size - 2, 0.0)]
    assert [row[-1] for row in edges(long.rolling(3, others="count")) if row[0] == 1] == [1, 2, 3, 2, 1]
    with pytest.raises(eg.LimitError):
        long.rolling(size, others="count").execute()


def test_a_large_float_leaves_no_trace_once_it_has_left_the_frame():
    values = [1e300, 0.1, 0.2, math.inf, 0.3, 0.4]
    query = graph([(1, 2, at, at + 1, value) for at, value in enumerate(values)], edge_types=FLOAT_W)
    sums = cells(query.rolling(2, others="sum").execute().edges, "edges")
    assert [sums[tick, (1, 2)]["w"] for tick in (2, 3, 5)] == [0.1 + 0.2, math.inf, 0.3 + 0.4]


def test_the_spread_of_large_and_close_values_keeps_its_digits():
    random = Random(1)
    links = [(1, 2, FAR + at, FAR + at + 1, 1e12 + random.random()) for at in range(40)]
    query, expected = load(None, graph(links, edge_types=FLOAT_W).execute().edges, True)
    named = {name: of(name, "w") for name in ("stddev", "trend")}
    assert_agrees(query.rolling(7, edges=named).execute(), expected.rolling(7, edges=named))


def test_an_integer_sum_fails_only_where_a_frames_total_does_not_fit():
    query = graph([(1, 2, at, at + 1, 2**62 - at) for at in range(6)], edge_types=W)
    assert edges(query.rolling(2, others="sum"))[1][-1] == 2**63 - 1
    with pytest.raises(eg.DataError, match="overflow"):
        query.rolling(3, others="sum").execute()


@pytest.mark.parametrize("seed", range(25))
def test_a_slice_goes_below_and_changes_nothing(seed):
    random = Random(seed)
    query, expected = drawn_graph(random, 60)
    size, step, start = random.choice([None, 2, 9]), random.choice([1, 4]), random.randint(-5, 60)
    span, keep = (start, start + random.randint(1, 20)), random.choices(QUANTIFIERS, k=2)
    before = random.choice([lambda g: g, lambda g: g.degree(), lambda g: g.slice(2, 50), lambda g: g.shift(3)])
    after = random.choice([lambda g: g, lambda g: g.summarize("vertex_count", "removed_edges")])
    query, expected = (
        after(g.rolling(size, step, *keep, others="first") if size else g.expanding(step, *keep, others="first")).slice(
            *span
        )
        for g in map(before, (query, expected))
    )
    assert_agrees(query.execute(), expected)


def test_a_slice_of_a_rolling_summary_reads_only_what_its_frames_see():
    events = eg.read_edges({"src": [1, 2, 3], "dst": [2, 3, 4], "time": [0, 50, 99]})
    query = events.rolling(10, 5).summarize("edge_count").slice(51, 73)
    scan, *_ = topological(query.explain()._planning.space.root)
    assert scan.span == (40, 75)
    assert vertices(query) == [(0, 51, 60, 1), (0, 60, 73, 0)]


def test_an_empty_graph():
    nothing = graph([(1, 2, 0, 1, 5)], edge_types=W).filter_vertices("id > 2")
    for query in (nothing.rolling(3), nothing.expanding(others="history"), nothing.rolling(3, 1, "all", others="avg")):
        assert rows(query.execute().edges) == []


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda g: g.rolling("3 changes"), "size is a number of ticks or a length of time"),
        (lambda g: g.rolling(None), "not None"),
        (lambda g: g.rolling(0), "at least 1"),
        (lambda g: g.expanding("lifetime"), "step is a number of ticks or a length of time"),
        (lambda g: g.rolling("30 days"), "plain integers"),
        (lambda g: g.rolling(3, keep_edges="some"), "quantifier"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(eg.QueryError, match=message):
        call(graph([(1, 2, 0, 1)]))


def test_the_reference_shows_each_tick_with_those_before_it():
    ends = {(tick, end): {} for tick in (0, 5) for end in (1, 2)}
    events = Reference(ends, {(0, (1, 2)): {}, (5, (1, 2)): {}}, True, [[], []])
    assert events.rolling(3).coalesced(1) == [((1, 2), 0, 3, {}), ((1, 2), 5, 6, {})]
