"""A random graph comes back the same from whatever pandas, Polars, pyarrow, DuckDB and Spark save it as."""

import datetime as dt
from random import Random

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pyarrow import csv, dataset, parquet

import evograph as eg
from tests.parity import as_url
from tests.support import rows

PROPERTIES = ["kind", "amount", "n", "ok", "due"]
ZONE = "Asia/Kolkata"


def random_events(seed):
    """No two rows share a pair, so the graph has exactly these."""
    random = Random(seed)
    names = (
        [*range(1, 40), 100_000, 2**40]
        if seed % 2
        else [f"{word}{n}" for n in range(9) for word in ("a b", "é,", 'q"')]
    )
    pairs = random.sample([(a, b) for a in names for b in names], 60)
    moments = [
        dt.datetime(2024, 3, 30, tzinfo=dt.UTC) + dt.timedelta(seconds=random.randrange(3 * 86_400)) for _ in pairs
    ]

    def some(draw):
        return [None if random.random() < 0.2 else draw() for _ in pairs]

    return pa.table(
        {
            "src": [a for a, _ in pairs],
            "dst": [b for _, b in pairs],
            "time": pa.array(moments, pa.timestamp("us", "UTC")),
            "kind": some(lambda: random.choice(["sale", "re:fund", "a/b c"])),
            "amount": some(lambda: random.uniform(-1, 1) * 10 ** random.randrange(-7, 9)),
            "n": some(lambda: random.randrange(-5, 10**6)),
            "ok": some(lambda: random.random() < 0.5),
            "due": some(lambda: dt.date(2024, 1, random.randrange(1, 4))),
        }
    )


def frame(table):
    return table.to_pandas()


def zoned(table):
    return frame(table).assign(time=lambda f: f["time"].dt.tz_convert(ZONE))


def shuffled(table):
    return frame(table).sample(frac=1, random_state=0)


def categorical(table):
    return frame(table).astype(dict.fromkeys(["src", "dst", "kind"], "category"))


def float_ids(table):
    return frame(table).astype({"dst": float} if table["dst"].type == pa.int64() else {})


def polars_categorical(table):
    return pl.from_arrow(table).with_columns(pl.col(pl.String).cast(pl.Categorical))


def duck(options):
    def write(table, path):
        with duckdb.connect() as connection:
            connection.register("events", table)
            connection.execute(f"SET TimeZone = '{ZONE}'; COPY events TO '{path}' ({options})")

    return write


WRITERS = {
    "pandas": lambda t, p: frame(t),
    "pandas, an index": lambda t, p: zoned(t).set_index(["src", "time"]),
    "pandas, categories": lambda t, p: categorical(t),
    "pandas, nullable": lambda t, p: frame(t).convert_dtypes(),
    "pandas, Arrow's types": lambda t, p: t.to_pandas(types_mapper=pd.ArrowDtype),
    "pandas, objects": lambda t, p: zoned(t).astype(object),
    "pandas csv": lambda t, p: shuffled(t).to_csv(p),
    "pandas csv, zoned": lambda t, p: zoned(t).set_index("time", drop=False).to_csv(p),
    "pandas csv, float ids": lambda t, p: float_ids(t).to_csv(p, index=False, na_rep=""),
    "pandas csv, German": lambda t, p: frame(t).to_csv(p, sep=";", decimal=",", encoding="utf-8-sig"),
    "pandas csv, quoted": lambda t, p: frame(t).to_csv(p, sep="\t", quoting=1, compression="gzip"),
    "pandas parquet": lambda t, p: shuffled(t).to_parquet(p),
    "pandas parquet, an index": lambda t, p: zoned(t).set_index(["src", "dst"]).to_parquet(p),
    "pandas parquet, categories": lambda t, p: categorical(t).to_parquet(p),
    "pandas parquet, partitions": lambda t, p: frame(t).convert_dtypes().to_parquet(p, partition_cols=["kind", "ok"]),
    "polars": lambda t, p: pl.from_arrow(t),
    "polars, lazy categories": lambda t, p: polars_categorical(t).lazy(),
    "polars csv": lambda t, p: pl.from_arrow(zoned_arrow(t)).write_csv(p),
    "polars parquet": lambda t, p: polars_categorical(zoned_arrow(t)).write_parquet(p),
    "polars parquet, partitions": lambda t, p: pl.from_arrow(t).write_parquet(p, partition_by=["due", "kind"]),
    "polars json": lambda t, p: pl.from_arrow(t).write_ndjson(p),
    "pyarrow, rows": lambda t, p: zoned_arrow(t).to_pylist(),
    "pyarrow csv": lambda t, p: csv.write_csv(zoned_arrow(t), p),
    "pyarrow parquet, INT96": lambda t, p: parquet.write_table(t, p, flavor="spark", store_schema=False),
    "pyarrow parquet, partitions": lambda t, p: parquet.write_to_dataset(t, p, ["time"]),
    "pyarrow csv, partitions": lambda t, p: dataset.write_dataset(
        t, p, format="csv", partitioning=["src", "due"], partitioning_flavor="hive"
    ),
    "duckdb csv": duck("FORMAT csv"),
    "duckdb json": duck("FORMAT json"),
    "duckdb parquet": duck("FORMAT parquet"),
    "duckdb csv, partitions": duck("FORMAT csv, PARTITION_BY (kind, due)"),
    "duckdb parquet, partitions": duck("FORMAT parquet, PARTITION_BY (amount)"),
    "pandas json, lines": lambda t, p: rounded(t).to_json(p, orient="records", lines=True, **JSON),
    **{
        f"pandas json, {orient}": lambda t, p, orient=orient: rounded(t).to_json(p, orient=orient, **JSON)
        for orient in ("columns", "index", "split", "records")
    },
}
JSON = {"date_format": "iso", "double_precision": 15}


def zoned_arrow(table):
    return table.set_column(2, "time", table["time"].cast(pa.timestamp("us", ZONE)))


def rounded(table):
    """pandas cannot write every digit of a float to JSON."""
    return frame(table).assign(amount=None)


def assert_is(loaded, table, name):
    found = loaded.execute().edges
    assert sorted(found.column_names[4:]) == sorted(PROPERTIES)
    found = found.select(["src", "dst", "valid_from", *PROPERTIES])
    # JSON has no dates.
    if "json" in name:
        found = found.set_column(7, "due", pa.compute.utf8_slice_codeunits(found["due"], 0, 10).cast(pa.date32()))
    if name.startswith("pandas json"):
        table = table.set_column(4, "amount", pa.nulls(table.num_rows))
    assert rows(found) == rows(table)


@pytest.mark.oldest
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", WRITERS)
def test_the_same_graph_comes_back(tmp_path, name, seed):
    table, path = random_events(seed), tmp_path / "events"
    in_memory = WRITERS[name](table, path)
    assert_is(eg.read_edges(path if path.exists() else in_memory), table, name)


SPARK_WRITERS = {
    "parquet": lambda writer, path: writer.parquet(path),
    "parquet, partitions": lambda writer, path: writer.partitionBy("kind", "due").parquet(path),
    "csv, partitions": lambda writer, path: writer.partitionBy("ok").csv(path, header=True, escape='"'),
    "csv": lambda writer, path: writer.csv(path, header=True),
    "json": lambda writer, path: writer.json(path, compression="gzip"),
}


@pytest.mark.spark
@pytest.mark.parametrize(("seed", "name"), list(enumerate(SPARK_WRITERS, 1)))
def test_and_from_spark(spark, settings, tmp_path, seed, name):
    settings({"session.timeZone": ZONE})
    table, path = random_events(seed), tmp_path / "events"
    SPARK_WRITERS[name](spark.createDataFrame(table).repartition(3).write, str(path))
    for source in (path, as_url(path)):
        assert_is(eg.read_edges(source), table, name)
