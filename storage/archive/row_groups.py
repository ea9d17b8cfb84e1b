"""Reading the row groups and the columns of an archive's file that a scan wants."""

import operator
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pyarrow as pa
from pyarrow import parquet

from evograph.algebra.errors import DataError

COMPARE = {"=": operator.eq, "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
# A column, a comparison and a Python value, which every wanted row meets.
Test = tuple[str, str, Any]


@contextmanager
def refusing_damage(message: str) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, KeyError, UnicodeError) as error:
        raise DataError(f"{message} ({error}).") from None


def read_row_group(source: Any, metadata: parquet.FileMetaData, group: int, columns: list[str]) -> pa.Table:
    """Those of the columns that the file has."""
    is_remote = not isinstance(source, str | pa.Buffer)
    with parquet.ParquetFile(source, metadata=metadata, page_checksum_verification=True, pre_buffer=is_remote) as file:
        schema = file.schema_arrow
        leaves = [at for name in columns if name in schema.names for at in _leaves(schema, name)]
        return file.reader.read_row_group(group, column_indices=leaves, use_threads=False)


def _leaves(schema: pa.Schema, name: str) -> range:
    """A column's Parquet columns, by position: by name, a dot in it would be taken for a path."""

    def count(type_: pa.DataType) -> int:
        return sum(count(type_.field(at).type) for at in range(type_.num_fields)) or 1

    before = sum(map(count, schema.types[: schema.names.index(name)]))
    return range(before, before + count(schema.field(name).type))


def wanted_row_groups(metadata: parquet.FileMetaData, tests: list[Test]) -> list[int]:
    schema = metadata.schema.to_arrow_schema()

    def may_pass(group: int, name: str, comparison: str, value: Any) -> bool:
        if name not in schema.names:
            return True
        known = metadata.row_group(group).column(_leaves(schema, name)[0]).statistics
        try:
            if known is None or not known.has_min_max:
                return True
            if comparison == "=":
                return bool(known.min <= value <= known.max)
            return bool(COMPARE[comparison](known.min if comparison.startswith("<") else known.max, value))
        except (OverflowError, TypeError, ValueError):
            return True

    return [group for group in range(metadata.num_row_groups) if all(may_pass(group, *test) for test in tests)]
