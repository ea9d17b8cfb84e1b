"""Holding long runs of one value in little memory.

Rows in order of time repeat each tick, window or snapshot many times. Arrow's own run-end encoding is a type that few
of its functions take, so here a run stays plain integers, in chunks that all lie in one small buffer.
"""

import numpy as np
import pyarrow as pa

from evograph.engines.arrays import numbers, to_arrow

# Large enough that the work for each chunk is negligible beside that for its rows.
_CHUNK_ROWS = 1 << 14


def with_shared_runs(table: pa.Table) -> pa.Table:
    """The same rows. A column of integers changes its chunks if that at least halves its memory."""
    if table.num_rows < 2 * _CHUNK_ROWS:
        return table
    return pa.Table.from_arrays([_shared(column) for column in table.columns], schema=table.schema)


def _shared(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if column.type != pa.int64() or column.null_count or column.num_chunks > 1:
        return column
    values = numbers(column)
    probes = values[::_CHUNK_ROWS]
    if 2 * np.count_nonzero(probes[1:] == probes[:-1]) < len(probes) - 1:
        return column
    changes = values[1:] != values[:-1]
    if np.count_nonzero(changes) > len(probes):
        return column
    heads = np.append(0, np.flatnonzero(changes) + 1)
    lengths = np.diff(heads, append=len(values))
    if 2 * np.minimum(lengths, _CHUNK_ROWS).sum() > len(values):
        return column
    chunks = []
    for value, length in zip(values[heads], lengths.tolist(), strict=True):
        full = to_arrow(np.full(min(length, _CHUNK_ROWS), value))
        chunks += [full[: length - done] for done in range(0, length, _CHUNK_ROWS)]
    return pa.chunked_array(chunks)
