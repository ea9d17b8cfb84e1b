"""Writing a graph as GEXF 1.2, which older releases of Gephi and NetworkX open too.

`kind` and `timezone` come from GEXF 1.3. Gephi reads them under any version, and NetworkX passes over them.
"""

import contextlib
import gzip
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import IO

import pyarrow as pa
import pyarrow.compute as pc

from evograph.algebra import types, zones
from evograph.algebra.errors import DataError, warn
from evograph.algebra.schema import EDGES, PERIOD, VERTICES, Relation, Schema
from evograph.storage.gexf.elements import Elements, spelled_bounds
from evograph.storage.gexf.hints import Hints
from evograph.storage.gexf.spelling import FORBIDDEN
from evograph.storage.gexf.text_in import is_gzip, local_path
from evograph.storage.writing import folder_for, written

_NAMESPACE = "http://www.gexf.net/1.2draft"
# Higher levels take several times as long, for a file that is a few percent smaller.
_GZIP_LEVEL = 4


def write_gexf(
    schema: Schema, vertices: pa.Table, edges: pa.Table, path: str | os.PathLike[str], *, overwrite: bool
) -> None:
    """The tables are as users see them. The file is written aside and moved in, so a failure leaves the old one."""
    target = local_path(path).resolve()
    tables: dict[Relation, pa.Table] = {VERTICES: vertices, EDGES: edges}
    try:
        _check_target(target, overwrite=overwrite)
        _check_characters(schema, tables)
        with folder_for(target), written(target) as file:
            _write(file, _document(schema, tables), is_packed=is_gzip(path))
            _check_target(target, overwrite=overwrite)
    except OSError as error:
        raise DataError(f"{target} could not be written, and is as it was: {error.strerror or error}.") from None


def _check_target(target: Path, *, overwrite: bool) -> None:
    if target.exists() and not target.is_file():
        raise DataError(f"{target} exists and is not a file, so it is left alone; choose another path.")
    if target.exists() and not overwrite:
        raise DataError(f"{target} already exists; pass overwrite=True to replace it.")


def _check_characters(schema: Schema, tables: Mapping[Relation, pa.Table]) -> None:
    """Lists and structs are written as JSON, which can spell every character."""
    for relation, table in tables.items():
        for name, column in zip(table.column_names, table.columns, strict=True):
            if re.search(FORBIDDEN, name):
                warn(f"XML cannot hold a character in the name {name!r}; other programs will show U+FFFD for it.")
            if column.type == types.TEXT and len(odd := column.filter(pc.match_substring_regex(column, FORBIDDEN))):
                example = f"{odd[0].as_py()[:40]!r}"
                if name in schema.keys(relation):
                    raise DataError(f"The {name} {example} has a character that XML cannot hold; use write_parquet.")
                warn(
                    f"{len(odd):,} value(s) of the {relation}' {name!r}, such as {example}, have characters that XML "
                    "cannot hold. They were written as U+FFFD; write_parquet keeps them."
                )


def _document(schema: Schema, tables: Mapping[Relation, pa.Table]) -> Iterator[bytes | pa.Buffer]:
    relations = {relation: Elements(schema, relation, table) for relation, table in tables.items()}
    properties = {relation: elements.properties for relation, elements in relations.items()}
    hints = Hints(schema.resolution, schema.id_type == types.TEXT, properties, schema.has_keys)
    graph = {
        "mode": "dynamic",
        "defaultedgetype": "directed" if schema.directed else "undirected",
        # NetworkX fails on "dateTime". Gephi reads the clock under either name, and the schema allows it.
        "timeformat": "integer" if schema.resolution is None else "date",
    }
    if schema.zone != zones.UTC:
        graph["timezone"] = schema.zone
    if tables[VERTICES].num_rows:
        first, stop = pc.min(tables[VERTICES][PERIOD[0]]), pc.max(tables[VERTICES][PERIOD[1]])
        start, end = spelled_bounds(pa.repeat(first, 1), pa.repeat(stop, 1))
        graph |= {"start": start[0].as_py(), "end": end[0].as_py()}
    settings = " ".join(f'{name}="{value}"' for name, value in graph.items())
    yield (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        f'<gexf xmlns="{_NAMESPACE}" version="1.2">\n{hints.to_xml()}\n'
        f"<meta><creator>evograph</creator></meta>\n<graph {settings}>\n"
    ).encode()
    yield "".join(elements.declarations() for elements in relations.values()).encode()
    for elements in relations.values():
        yield from elements.chunks()
    yield b"</graph>\n</gexf>\n"


def _write(file: IO[bytes], chunks: Iterable[bytes | pa.Buffer], *, is_packed: bool) -> None:
    with gzip.GzipFile("", "wb", _GZIP_LEVEL, file, mtime=0) if is_packed else contextlib.nullcontext(file) as stream:
        for chunk in chunks:
            stream.write(memoryview(chunk))
