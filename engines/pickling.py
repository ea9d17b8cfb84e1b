"""Tables in pickles."""

import pyarrow as pa

from evograph.algebra.errors import EngineError
from evograph.engines.arrays import plain


def packed(table: pa.Table) -> pa.Buffer:
    """Arrow's own pickle has, for each chunk, all of the buffer and the dictionary that it is cut from."""
    sink, table = pa.BufferOutputStream(), plain(table)
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return sink.getvalue()


def unpacked(buffer: pa.Buffer) -> pa.Table:
    return pa.ipc.open_stream(buffer).read_all()


def on_spark(what: str) -> EngineError:
    return EngineError(f"This {what} has rows on Spark, so it cannot be pickled. Save it with write_parquet.")
