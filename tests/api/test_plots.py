"""`Result.plot` draws what the result holds."""

import datetime as dt
import io
import sys
from decimal import Decimal

import matplotlib
import numpy as np
import pyarrow as pa
import pytest
from matplotlib import dates, pyplot
from matplotlib.backends.backend_agg import FigureCanvasAgg

import evograph as eg
from tests.support import graph, run_python, table

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
GAP = None


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def result_of(vertices, **types):
    return graph([], vertices, vertex_types=types or {"x": pa.float64()}).execute()


def points(line):
    return [GAP if np.isnan(y) else (x, y) for x, y in line.get_xydata().tolist()]


def legend(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def inked(axes, *places):
    """Whether a curve's colour is at each of these (time, value)."""
    canvas = FigureCanvasAgg(axes.figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[::-1].astype(int)
    return [pixels[y, x, 2] - pixels[y, x, 0] > 60 for x, y in axes.transData.transform(places).astype(int)]


def test_levels_over_periods_and_gaps_between():
    values = [(4, 5, None), (0, 2, 1.0), (2, 4, 3.0), (5, 6, 2.0), (8, 9, 2.0), (9, 10, np.inf), (10, 11, np.nan)]
    axes = result_of([(7, *row) for row in values]).plot()
    [line] = axes.lines
    assert points(line) == [(0, 1), (2, 1), (2, 3), (4, 3), GAP, (5, 2), (6, 2), GAP, (8, 2), (9, 2)]
    assert (axes.get_xlabel(), axes.get_ylabel(), axes.get_legend()) == ("time", "x", None)


@pytest.mark.oldest
def test_one_tick_among_a_trillion_shows():
    far = 10**12
    axes = result_of([(1, 0, 1, 1.0), (1, far // 2, far // 2 + 1, 2.0), (1, far, far + 1, 3.0)]).plot()
    assert inked(axes, (0, 1), (far / 2, 2), (far, 3), (far / 4, 1), (far / 4, 1.5)) == [True] * 3 + [False] * 2


def test_ticks_that_floats_cannot_tell_apart():
    axes = result_of([(1, 2**60, 2**60 + 1, 5.0)]).plot()
    assert (points(axes.lines[0]), axes.get_xlabel()) == ([(0, 5), (1, 5)], f"time, from {2**60}")


def test_a_long_history_is_drawn_whole_and_keeps_an_svg_small():
    count = 60_000
    ticks, values = np.arange(count), np.random.default_rng(0).random(count)
    vertices = pa.table({"id": 0 * ticks, "valid_from": ticks, "valid_to": ticks + 1, "x": values})
    axes = eg.from_tables(vertices, table("edges", [])).execute().plot()
    assert {y for line in axes.lines for y in line.get_ydata()} == set(values)
    assert (len(axes.lines), len({line.get_color() for line in axes.lines})) == (3, 1)
    axes.figure.savefig(svg := io.BytesIO(), format="svg")
    assert svg.tell() < 200_000


def test_the_ten_highest_peaks_or_the_ids_given():
    peaks = [(v, 0, 1, float(v // 2)) for v in range(14)]
    result = result_of([*peaks, (0, 1, 2, 99.0), (14, 0, 1, None), (15, 0, 1, np.nan)])
    axes = result.plot()
    assert legend(axes) == ["0", "12", "13", "10", "11", "8", "9", "6", "7", "4"]
    assert axes.get_legend().get_title().get_text() == "id (10 of 16)"
    assert [points(line) for line in result.plot(ids=np.array([3, 14, 3])).lines] == [[(0, 1), (1, 1)], []]
    assert legend(result.plot(ids=5)) == legend(result.plot(ids=pa.array([5]))) == ["5"]


def test_all_numeric_properties_or_those_named():
    types = {"n": pa.int8(), "price": pa.decimal128(5, 2), "name": pa.string(), "flag": pa.bool_()}
    result = result_of([("a", 0, 1, 1, Decimal("2.5"), "x", True), ("b", 0, 1, 3, None, "y", False)], **types)
    axes = result.plot()
    assert legend(axes) == ["b: n", "b: price", "a: n", "a: price"]
    assert [(line.get_color(), line.get_linestyle()) for line in axes.lines[2:]] == [
        (axes.lines[2].get_color(), dashes) for dashes in ("-", "--")
    ]
    assert [points(line) for line in result.plot("price").lines] == [[(0, 2.5), (1, 2.5)]]


def test_drawing_on_the_users_axes():
    result, (plain, named) = result_of([(0, 0, 1, 1, 2)], a=pa.int64(), b=pa.int64()), pyplot.subplots(2)[1]
    named.set(ylabel="people", yscale="log")
    for axes in (plain, named):
        assert result.plot("a", ax=axes) is result.plot("b", ax=axes) is axes
    assert (legend(plain), plain.get_ylabel(), named.get_ylabel()) == (["a", "b"], "", "people")
    assert len(pyplot.get_fignums()) == 1


@pytest.mark.oldest
def test_users_text_stays_text():
    ids = ["$x^$", "_hidden", r"\$a$", "<b>"]
    axes = result_of([(id_, 0, 1, 1.0) for id_ in ids], **{"$_$": pa.float64()}).plot(ids=ids)
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        axes.figure.savefig(svg := io.StringIO(), format="svg")
    assert [text for text in [*ids[:3], "&lt;b&gt;", "$_$"] if f">{text}</text>" not in svg.getvalue()] == []


@pytest.mark.oldest
@pytest.mark.parametrize(("start", "end"), [("2020-03-01", "2020-06-01"), ("0001-01-01", "9998-12-31")])
def test_dates(start, end):
    period = [dt.date.fromisoformat(each) for each in (start, end)]
    edge = eg.read_edges({"src": [1], "dst": [1], "start": period[:1], "end": period[1:]}, resolution="day")
    with matplotlib.rc_context({"timezone": "America/New_York"}):
        axes = edge.degree().execute().plot()
        axes.figure.draw_without_rendering()
    assert points(axes.lines[0]) == [(x, 2) for x in dates.date2num(period)]
    assert all(mark == int(mark) for mark in axes.get_xticks())


def test_text_ids_and_an_empty_result():
    query = graph([("a", "b", 0, 2), ("a", "c", 1, 2)]).degree()
    assert points(query.execute(only="vertices").plot(ids="a").lines[0]) == [(0, 1), (1, 1), (1, 2), (2, 2)]
    assert not query.slice(5).execute().plot().lines


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda g: g.execute().plot(), "no numeric property"),
        (lambda g: g.degree().execute().plot("degre"), "Did you mean 'degree'"),
        (lambda g: g.degree().execute().plot(["degree"]), "as an argument"),
        (lambda g: g.connected_components().execute().plot("component"), "not numeric"),
        (lambda g: g.degree().execute().plot(ids=["Alice"]), "Did you mean 'alice'"),
        (lambda g: g.degree().execute().plot(ids=[1]), "ids are text"),
        (lambda g: g.degree().execute().plot(ax="left"), "matplotlib Axes"),
        (lambda g: g.degree().execute(only="edges").plot(), "only='edges'"),
        (lambda _: graph([(1, 20, 0, 1)]).degree().execute().plot(ids=[2**70]), "nearest in the result: 1, 20"),
    ],
)
def test_a_mistake_leaves_no_figure(call, message):
    with pytest.raises(eg.QueryError, match=message):
        call(graph([("alice", "bo", 0, 1)]))
    assert not pyplot.get_fignums()


def test_matplotlib_is_optional(monkeypatch):
    assert run_python("import sys, evograph._cli.main; print('matplotlib' in sys.modules)") == ["False"]
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(eg.EngineError, match=r"pip install 'evograph\[plot\]'"):
        result_of([(1, 0, 1, 1.0)]).plot()
