"""`Result.draw` shows one snapshot."""

import io

import pyarrow as pa
import pytest
from matplotlib import pyplot
from matplotlib.legend import Legend

import evograph as eg
from tests.support import graph

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def places(axes):
    return {text.get_text(): tuple(text.xy) for text in axes.texts}


def legends(axes):
    found = [each for each in axes.get_children() if isinstance(each, Legend)]
    return {each.get_title().get_text(): [text.get_text() for text in each.get_texts()] for each in found}


@pytest.mark.parametrize("most", [1000, 3])
def test_a_vertex_keeps_its_place(most, monkeypatch):
    """Also where all snapshots together are too many for one layout."""
    monkeypatch.setattr("evograph._plot.network.MOST_VERTICES", most)
    result = graph([(1, 2, 0, 2), (2, 3, 0, 1), (2, 4, 1, 2), (4, 4, 1, 2)]).execute()
    first, second = (places(result.draw(tick)) for tick in (0, 1))
    assert (first.keys(), second.keys()) == ({*"123"}, {*"124"})
    assert (first["1"], first["2"]) == (second["1"], second["2"])
    assert len({*first.values(), *second.values()}) == 4
    assert places(result.draw(0)) == first


def test_colours_and_sizes_follow_the_properties(engine):
    query = graph([(1, 2, 0, 2), (1, 3, 0, 1), (7, 8, 0, 1)]).degree().connected_components()
    result = query.execute(engine)
    axes = result.draw(0, color="component", size="degree")
    [dots] = axes.collections
    colours, sizes = [tuple(each) for each in dots.get_facecolors()], dots.get_sizes().tolist()
    assert [colours.index(each) for each in colours] == [0, 0, 0, 3, 3]
    assert sizes[0] > sizes[1] == sizes[2] == sizes[4]
    assert legends(axes) == {"component": ["1", "7"], "degree": ["1", "2"]}
    assert (len(axes.patches), axes.get_title()) == (3, "0")


@pytest.mark.parametrize("color", ["reached", "score"])
def test_times_and_numbers_get_a_scale(color):
    g = eg.read_edges({"src": [1, 3], "dst": [2, 4], "time": ["2020-01-01", "2020-01-09"]}, duration="forever")
    result = g.reach(1).map_vertices(score="CASE WHEN id < 3 THEN id / 7 END").execute()
    axes = result.draw("2020-01-09", color=color)
    axes.figure.savefig(io.BytesIO())
    assert axes.figure.axes[1].get_xlabel() == color
    assert legends(axes)[color] == ["no value"]


def test_the_users_text_stays_text():
    ids, name = ["$\\broken{$", "_hidden", "a\nb"], "$\\name$"
    vertices = [(each, 0, 1, each) for each in ids]
    result = graph([(ids[0], ids[1], 0, 1)], vertices, directed=False, vertex_types={name: pa.string()}).execute()
    _, own = pyplot.subplots()
    assert result.draw(0, color=name, ax=own) is own
    own.figure.savefig(io.BytesIO())
    assert {*ids[:2]} < places(own).keys() == {*legends(own)[name]}


def test_parallel_edges_are_one_line_and_an_empty_snapshot_says_so():
    result = eg.read_edges({"src": [1, 1], "dst": [2, 2], "time": [0, 0]}, key=True).execute()
    assert len(result.draw(0).patches) == 1
    assert [text.get_text() for text in result.draw(5).texts] == ["No vertex lives at this time."]


def test_what_cannot_be_drawn():
    star = eg.read_edges({"src": [0] * 1000, "dst": range(1, 1001), "time": [0] * 1000})
    with pytest.raises(eg.LimitError, match=r"vertices to draw at 0 is 1,001.*top_vertices"):
        star.execute().draw(0)
    result = star.filter_vertices("id < 3").map_vertices(name="'x'").shortest_paths(0, path="via").execute()
    for options, message in [
        ({"color": "via"}, "cannot show"),
        ({"size": "name"}, "cannot show"),
        ({"size": "nam"}, "name"),
    ]:
        with pytest.raises(eg.QueryError, match=message):
            result.draw(0, **options)
    with pytest.raises(eg.QueryError, match="only='vertices'"):
        star.execute(only="vertices").draw(0)
    assert not pyplot.get_fignums()
