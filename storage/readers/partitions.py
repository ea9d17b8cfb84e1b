"""The columns that Spark, Hive and others keep in folder names, as in year=2010/part-0.parquet."""

import re
from collections.abc import Sequence
from dataclasses import replace
from urllib.parse import unquote

import pyarrow as pa

from evograph.storage.column_names import normalised
from evograph.storage.readers.raw import Raw, Traits

_NULL = "__HIVE_DEFAULT_PARTITION__"


def partitions(folders: Sequence[str]) -> dict[str, str | None]:
    pairs = (map(unquote, folder.partition("=")) for folder in folders)
    return {name: None if text in (_NULL, "") else text for name, equals, text in pairs if name and equals}


def with_partitions(raw: Raw, folders: Sequence[str]) -> Raw:
    """A column that the file has itself is left as it is."""
    rows, names, traits = raw.rows, list(raw.names), dict(raw.traits)
    for name, text in partitions(folders).items() if names else ():
        if normalised(name) not in {normalised(known) for known in names if known}:
            is_integer = not raw.untyped and text and re.fullmatch(r"0|-?[1-9]\d{0,17}", text)
            value = pa.scalar(int(str(text))) if is_integer else pa.scalar(text, pa.string())
            rows = rows.append_column(f"c{len(names)}", pa.repeat(value, rows.num_rows))
            traits[len(names)] = Traits(is_spelled=True, is_partition=True)
            names.append(name)
    return replace(raw, rows=rows, schema=rows.schema, names=names, traits=traits, folders=tuple(folders))
