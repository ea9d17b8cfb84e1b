"""Why an input cannot be read, as the cause and the option that settles it. Nothing here tries again."""

import codecs
import importlib
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from evograph.algebra.errors import DataError, EngineError, EvographError

_BY_NETWORKX = "Read it with NetworkX's {}, and give that to from_networkx."
_AS_TABLE = "Read it with {}, and give read_edges the table."
_COMMENTS = rb"\s*(?:[%#][^\n]*\n\s*)*+"
# How a file begins, what it then is, and what to do with it.
_OTHER_FORMATS = (
    (rb"\s*%+ ?MatrixMarket", "a Matrix Market file", _AS_TABLE.format("scipy.io.mmread")),
    (_COMMENTS + rb"\*(vertices|network|arcs|edges)\b(?![,;])", "a Pajek file", _BY_NETWORKX.format("read_pajek")),
    (rb"\s*(<[?!][^>]*>\s*)*<graphml\b", "a GraphML file", _BY_NETWORKX.format("read_graphml")),
    (rb"\s*(<[?!][^>]*>\s*)*<gexf\b", "a GEXF file", "Use read_gexf; or for snapshots, a glob such as '*.gexf'."),
    (rb"\s*<(\?xml|!doctype|html)\b", "XML or HTML", "Save its rows as CSV."),
    (_COMMENTS + rb"((creator|version) [^\n]*\s+)*graph\s*\[", "a GML file", _BY_NETWORKX.format("read_gml")),
    (rb'\s*(strict )?(di)?graph\b[\w" ]*\s*\{', "a DOT file", _BY_NETWORKX.format("nx_pydot.read_dot")),
    (rb"\s*dl[\s,]+n\s*=", "a UCINET DL file", "Save its edges as CSV."),
    (rb"(c\b[^\n]*\n)*p (edge|sp|col|max|min) \d+ \d+\s", "a DIMACS file", "Save its edges as CSV."),
    (rb"\s*nodedef>", "a GDF file", "Save its edges as CSV."),
    (rb"ARROW1\0", "an Arrow or Feather file", _AS_TABLE.format("pyarrow.feather.read_table")),
    (rb"ORC[\0-\x1f]", "an ORC file", _AS_TABLE.format("pyarrow.orc.read_table")),
    (rb"Obj\x01", "an Avro file", _AS_TABLE.format("polars.read_avro")),
    (rb"SQLite format 3\0", "a SQLite database", _AS_TABLE.format("pandas.read_sql")),
    (rb"\xd0\xcf\x11\xe0", "an xls workbook, or one with a password", "Save it as xlsx or CSV, with no password."),
)
_HEAD_BYTES = 1 << 14


def other_format(data: bytes) -> str | None:
    """What the file is, if it is no edge list. Some would pass for one, with their sizes or vertices as edges."""
    head = data[:_HEAD_BYTES].removeprefix(codecs.BOM_UTF8)
    found = (each for each in _OTHER_FORMATS if re.match(each[0], head, re.IGNORECASE))
    return next((f"{what}, not an edge list. {advice}" for _, what, advice in found), None)


def undecodable(name: str, encoding: str, error: UnicodeError) -> DataError:
    fault = f" is not {encoding.upper()} text"
    if isinstance(error, UnicodeDecodeError):
        line = error.object[: error.start].decode(encoding, "replace").count("\n") + 1
        fault = f", line {line}: {error.object[error.start : error.end]!r}{fault}"
    return DataError(f"{name}{fault}. Name its encoding with encoding=, such as 'cp1252' for Western Windows.")


def nul(name: str, text: bytes) -> DataError:
    line = text.count(b"\n", 0, text.index(b"\0")) + 1
    return DataError(
        f"{name}, line {line}: a NUL character, which text does not have. "
        "Remove it; or if the file is in UTF-16, say so with encoding=."
    )


def long_row(name: str, line: int, text: bytes, fields: int, width: int) -> DataError:
    return DataError(
        f"{name}, line {line}: {fields} fields where {width} are expected: {text.decode()[:80]!r}. Quote the value, "
        "set delimiter=, or use on_error='skip'. If all rows have that many, name each with columns=."
    )


def open_quote(name: str, body: bytes, delimiter: str, first_line: int) -> DataError | None:
    """For the first quote that runs past its line, and does not end where a field does."""
    ends = rb"\n" + re.escape(delimiter.encode())
    field = rb'"(?:[^"]++|"")*+"(?![^%b])|"(?:[^"\n]++|"")*+"[^%b]*+|(?!")[^%b]*+' % (ends, ends, ends)
    sound = re.match(rb"(?:(?>%b)(?:[%b]|\Z))*+" % (field, ends), body)
    if sound is None or sound.end() == len(body):
        return None
    line = first_line + body.count(b"\n", 0, sound.end())
    return DataError(f"{name}, line {line}: a quote is not closed where it should be. Close it, or remove it.")


def missing_extra(what: str, extra: str) -> EngineError:
    return EngineError(f"Opening {what} needs a library that is not installed. Run: pip install 'evograph[{extra}]'")


def imported(module: str, what: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise missing_extra(what, extra) from None


@contextmanager
def reading(name: str, fault: str, advice: str = "") -> Iterator[None]:
    """Around a call to a library, whose errors for a bad input have no common class."""
    try:
        yield
    except (EvographError, MemoryError, Warning):
        raise
    except Exception as error:
        reason = getattr(error, "strerror", None) or str(error).strip() or type(error).__name__
        raise DataError(f"{name} {fault}: {reason.removesuffix('.')}. {advice}".strip()) from None
