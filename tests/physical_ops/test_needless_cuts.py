"""A step cuts rows only at the changes that it reads."""

import numpy as np
import pytest

import evograph as eg
from evograph._cli.query import apply_query

TICKS = 50


@pytest.fixture(scope="module")
def pair():
    """One edge, whose ends have a property that stays and one that changes at every tick."""
    ids, ticks = np.repeat([1, 2], TICKS), np.tile(np.arange(TICKS), 2)
    vertices = {"id": ids, "start": ticks, "end": ticks + 1, "steady": ids * 10, "restless": ticks}
    return eg.from_tables(vertices, {"src": [1], "dst": [2], "start": [0], "end": [TICKS]})


def rows_made(query, operator):
    nodes = query.explain(True, "local", "VE", rewrite=False).to_dict()["nodes"]
    return next(node["actual_rows"] for node in nodes if node["operator"] == operator)


@pytest.mark.parametrize(("read", "pieces"), [("steady", 1), ("restless", TICKS)])
def test_an_edge_is_cut_where_the_properties_that_it_reads_change(pair, read, pieces):
    assert rows_made(pair.filter_edges(f"src.{read} <= dst.{read}"), "FilterEdges") == 2 * TICKS + pieces


@pytest.mark.parametrize(("read", "pieces"), [("steady", 1), ("restless", TICKS)])
def test_a_match_is_cut_where_the_properties_that_it_reads_change(pair, read, pieces):
    assert (
        rows_made(pair.create_edges("(a)-->(b)", "b", "a", f"a.{read} <= b.{read}"), "CreateEdges")
        == 2 * TICKS + pieces
    )


def test_the_edges_of_groups_are_cut_where_their_keys_change(pair):
    assert rows_made(pair.group_by("steady"), "GroupBy") <= 2 * TICKS + 1


@pytest.mark.parametrize(
    ("text", "operator"),
    [('degree("restless")', "Degree"), ('aggregate("restless", "max(neighbor.steady)", "both")', "Aggregate")],
)
def test_a_property_that_is_replaced_cuts_nothing(pair, text, operator):
    assert rows_made(apply_query(pair, text), operator) == 2 + 1


@pytest.mark.parametrize("representation", ["VE", "RG", "OG", "HG"])
def test_a_property_that_is_replaced_is_read_first(pair, representation):
    query = pair.aggregate("restless", "sum(neighbor.restless + vertex.restless)")
    rows = query.execute("local", representation).vertices.sort_by([("id", "ascending"), ("valid_from", "ascending")])
    assert rows["restless"].to_pylist() == [None, *range(0, 2 * TICKS, 2)]
