"""Loading one input on the driver and on Spark, and requiring the same graph, warnings and errors."""

import os
import warnings

import pytest

import evograph as eg
from evograph.algebra.schema import RELATIONS
from evograph.physical_ops.kernels.periods import coalesce
from evograph.physical_ops.names import key_slots
from evograph.storage.stores import engine_context
from tests.support import close

# For a test of logic that no engine has a part in, which uses the fixture `read_edges`.
on_driver_only = pytest.mark.parametrize("read_edges", ["driver"], indirect=True)


def as_url(source):
    if isinstance(source, dict):
        return {key: as_url(value) for key, value in source.items()}
    if isinstance(source, list):
        return list(map(as_url, source))
    return f"file://{source}" if isinstance(source, str | os.PathLike) else source


def _contents(graph):
    """Straight from the store, which takes fewer of Spark's jobs than a query does."""
    store = graph._node.source
    with engine_context(None) as context:
        relations = RELATIONS[store.vertex_life is not None :]
        tables = {r: context.engine.collect(store.read(context.engine, r, store.whole())) for r in relations}
    found = [sorted(coalesce(key_slots(store.schema, r), table).to_pylist(), key=str) for r, table in tables.items()]
    return [repr(graph).replace("file://", "").partition("warning:")[0], store.vertex_life, *found]


def _outcome(load):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", eg.DataWarning)
        try:
            found = _contents(load())
        except eg.EvographError as error:
            found = [type(error).__name__, str(error).replace("file://", "")]
    return found, [str(each.message).replace("file://", "") for each in caught if each.category is eg.DataWarning]


def assert_same_outcome(on_driver, on_spark):
    (ours, our_warnings), (theirs, their_warnings) = _outcome(on_driver), _outcome(on_spark)
    assert their_warnings == our_warnings
    assert close(theirs, ours), f"{str(theirs)[:1000]} against {str(ours)[:1000]}"


def read_both_ways(loader, source, **options):
    """Returns, raises and warns as the driver does."""
    remote = {**options, "vertices": as_url(options["vertices"])} if "vertices" in options else options
    assert_same_outcome(lambda: loader(source, **options), lambda: loader(as_url(source), **remote))
    return loader(source, **options)
