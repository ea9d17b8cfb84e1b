"""Which column plays which role, and what a file says of its kind of graph."""

import datetime as dt

import pytest

import evograph as eg
from tests.parity import on_driver_only
from tests.support import edges


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("to_address,from_address,block_timestamp\n2,1,5\n", (1, 2, 5, 6)),
        ("sender_account_id,receiver_account_id,created_at\n1,2,5\n", (1, 2, 5, 6)),
        ("u,i,ts,label\n1,2,5,0\n", (1, 2, 5, 6, 0)),
        ("i,j,t,u\n1,2,5,0\n", None),
        ("Source,Target,Year\n1,2,2004\n", (1, 2, 2004, 2005)),
        ("onset,terminus,from,to\n5,9,1,2\n", (1, 2, 5, 9)),
        ("src,dst,time,terminus,year\n1,2,5,9,2004\n", (1, 2, 5, 6, 9, 2004)),
        ("src,dst,year,month\n1,2,2004,5\n", None),
    ],
)
@on_driver_only
def test_usual_names(read, text, expected):
    if expected is None:
        with pytest.raises(eg.DataError, match=r"src=|time= \(or start= and end=\)"):
            read(text)
    else:
        assert edges(read(text)) == [expected]


@on_driver_only
def test_a_column_of_years_takes_a_resolution(read):
    assert edges(read("Source,Target,Year\n1,2,2004\n", resolution="year"))[0][2] == dt.date(2004, 1, 1)


@on_driver_only
def test_head_and_tail_are_asked_about(read):
    with pytest.raises(eg.DataError, match="give src= and dst="):
        read(text := "timestamp,head,tail\n1,10,20\n")
    assert edges(read(text, src="head", dst="tail")) == [(10, 20, 1, 2)]


@pytest.mark.parametrize("row", ["Aland\tVisit\tBorovia\t2014-03-06", "10\t3\t20\t24", "10\tVisit\t20\t1600000000"])
@on_driver_only
def test_a_relation_between_the_ends_is_not_taken_for_one(read, row):
    with pytest.raises(eg.DataError, match="give dst="):
        read(row, time=3)
    assert str(edges(read(row, dst=2, time=3))[0][1]) == row.split()[2]


@pytest.mark.parametrize(
    ("text", "time"),
    [("1 2 7 1600000000", 3), ("1 2 0.5 9", 3), ("a b 7 9", 3), ("% asym\n1 2 7 9", 3), ("1 2 9 7", 2), ("9 1 2", 0)],
)
@on_driver_only
def test_ends_that_can_be_nothing_else(read, text, time):
    assert edges(read(text, time=time))[0][:2] in ((1, 2), ("a", "b"))


@on_driver_only
def test_konects_weights_are_not_taken_for_times(read):
    with pytest.raises(eg.DataError, match="time=2"):
        read("% asym posweighted\n1 2 7\n")


@on_driver_only
def test_gephis_type_of_edge(read):
    text = "Source,Target,Type,Timestamp\n2,1,Undirected,5\n"
    assert (read(text).directed, edges(read(text))[0][:2]) == (False, (1, 2))
    assert read(text, directed=True).directed
    assert read(text + "1,3,Friend,5\n").directed
    with pytest.raises(eg.DataError, match="directed="):
        read(text + "1,3,Directed,5\n")
