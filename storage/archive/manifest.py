"""The manifest, which says what an archive holds."""

import base64
import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa

from evograph.algebra import zones
from evograph.algebra.amounts import check_resolution
from evograph.algebra.errors import DataError, QueryError
from evograph.algebra.lineage import Lineage
from evograph.algebra.logical import ALL_TIME, Span
from evograph.algebra.open_bounds import OpenBound
from evograph.algebra.schema import EDGES, RELATIONS, Relation, Schema
from evograph.algebra.steps import Steps
from evograph.algebra.windows import WindowSize

MANIFEST = "evograph.json"
FORMAT, VERSION = "evograph-archive", 2
_INSIDE = re.compile(r"(vertices/|edges/)?\w[\w.-]*")


@dataclass(frozen=True)
class Part:
    """A Parquet file of a relation. Version 1 has only its name and its size."""

    name: str
    size: int
    rows: int = 0
    # The first tick of its rows, and the one after their last.
    span: Span = ALL_TIME
    # The archive's open start and end when it was written. A period that has such a bound has the present one.
    open_at: Span = ALL_TIME
    # The file with a bit for each row that a later file has replaced.
    removed: str | None = None
    removed_rows: int = 0

    @property
    def live_rows(self) -> int:
        return self.rows - self.removed_rows

    def reach(self, open_until: Span) -> Span:
        """Its span, with open periods extended so far."""
        start, end = (
            now if tick == then and tick is not None else tick
            for tick, then, now in zip(self.span, self.open_at, open_until, strict=True)
        )
        return start, end


def open_ticks(schema: Schema, relation: Relation) -> Span:
    """The start and the end at which all of a relation's periods are open."""
    start, end = (bound.tick if bound and relation in bound.relations else None for bound in schema.open_bounds)
    return start, end


@dataclass(frozen=True)
class Manifest:
    schema: Schema
    parts: Mapping[Relation, Sequence[Part]]
    statistics_file: str = "none"
    statistics_digest: str = ""
    # One more than that of the manifest which it replaced.
    number: int = 0
    # The fingerprints of the results that the archive is made of.
    results: tuple[str, ...] = ()
    # The files that graphs which were opened earlier may still read, each with the epoch second of its replacement.
    retired: Mapping[str, int] = field(default_factory=dict)
    version: int = VERSION

    @property
    def row_files(self) -> set[str]:
        """Within the archive's folder."""
        return {
            f"{r}/{name}" for r in RELATIONS for part in self.parts[r] for name in (part.name, part.removed) if name
        }

    @property
    def paths(self) -> set[str]:
        """Of all files that must stay."""
        return {*self.row_files, *self.retired, self.statistics_file}

    def to_bytes(self) -> bytes:
        relations = {
            relation: {
                "columns": {each.name: str(each.type) for each in self.schema.arrow(relation)},
                "arrow_schema": _encode(self.schema.arrow(relation).serialize().to_pybytes()),
                "files": {part.name: _described(part) for part in self.parts[relation]},
                "lineage": {name: asdict(known) for (r, name), known in self.schema.lineage.items() if r == relation},
                "left_out": self.schema.left_out_of(relation),
            }
            for relation in RELATIONS
        }
        header = {
            "format": FORMAT,
            "version": VERSION,
            "number": self.number,
            "resolution": self.schema.resolution,
            "zone": self.schema.zone,
            "directed": self.schema.directed,
            "has_keys": self.schema.has_keys,
            "edges_live_once": self.schema.edges_live_once,
            "has_event_keys": self.schema.has_event_keys,
            "open_bounds": [bound and asdict(bound) for bound in self.schema.open_bounds],
            "stretched_by": self.schema.stretched_by,
            "looks_ahead": self.schema.looks_ahead,
            "date_zone": self.schema.date_zone,
            "steps": {**asdict(self.schema.steps), "changes": self.schema.steps.changes.tolist()},
        }
        statistics = {"file": self.statistics_file, "sha256": self.statistics_digest}
        history = {"results": self.results, "retired": self.retired}
        return (json.dumps({**header, **relations, "statistics": statistics, **history}, indent=1) + "\n").encode()

    @staticmethod
    def from_bytes(data: bytes, path: str) -> "Manifest":
        try:
            content = json.loads(data)
            if content["format"] != FORMAT:
                raise ValueError(f"its format is {content['format']!r}")
            if content["version"] > VERSION:
                raise DataError(
                    f"{path} is a version {content['version']} archive, newer "
                    f"than this evograph reads ({VERSION}); upgrade it."
                )
            return _parsed(content)
        except (
            ValueError,
            KeyError,
            TypeError,
            AttributeError,
            IndexError,
            OSError,
            QueryError,
            RecursionError,
        ) as error:
            raise DataError(
                f"{path} is damaged: {MANIFEST} cannot be read ({type(error).__name__}: {error})."
            ) from None


def _described(part: Part) -> dict[str, Any]:
    return {name: value for name, value in asdict(part).items() if name != "name"}


def _part(name: str, described: Any) -> Part:
    (start, end), (open_start, open_end) = described["span"], described["open_at"]
    counts = {count: int(described[count]) for count in ("size", "rows", "removed_rows")}
    span, open_at = (int(start), int(end)), (open_start and int(open_start), open_end and int(open_end))
    return Part(name, span=span, open_at=open_at, removed=described["removed"], **counts)


def _open_bound(described: Any) -> OpenBound | None:
    return OpenBound(**{**described, "relations": tuple(described["relations"])}) if described else None


def _parsed(content: Any) -> Manifest:
    arrow = {r: pa.ipc.read_schema(pa.py_buffer(base64.b64decode(content[r]["arrow_schema"]))) for r in RELATIONS}
    has_keys = content["version"] > 1 and content["has_keys"]
    fixed = {"vertices": 3, "edges": 5 if has_keys else 4}
    vertices, edges = ({each.name: each.type for each in list(arrow[r])[fixed[r] :]} for r in RELATIONS)
    resolution, key_type = check_resolution(content["resolution"]), arrow[EDGES].types[2] if has_keys else None
    schema = Schema(resolution, content["directed"], arrow["vertices"].types[0], vertices, edges, key_type)
    files, statistics = {r: content[r]["files"].items() for r in RELATIONS}, content.get("statistics")
    if content["version"] == 1:
        manifest = Manifest(schema, {r: [Part(name, int(size)) for name, size in files[r]] for r in files}, version=1)
    else:
        manifest = Manifest(
            _with_knowledge(schema, content),
            {relation: [_part(*each) for each in files[relation]] for relation in files},
            number=int(content["number"]),
            results=tuple(content["results"]),
            retired={path: int(when) for path, when in content["retired"].items()},
        )
    if statistics:
        manifest = replace(manifest, statistics_file=statistics["file"], statistics_digest=statistics["sha256"])
    schema = manifest.schema
    if any(schema.arrow(relation) != arrow[relation] for relation in RELATIONS) or not isinstance(
        schema.directed, bool
    ):
        raise ValueError("its resolution, direction and columns do not agree")
    if not all(map(_INSIDE.fullmatch, manifest.paths)):
        raise ValueError("it names a file outside the archive")
    return manifest


def _with_knowledge(schema: Schema, content: Any) -> Schema:
    """What version 2 adds to the columns."""
    steps = content["steps"]
    parts = {"size": steps["size"] and WindowSize(**steps["size"]), "changes": np.array(steps["changes"], np.int64)}
    return replace(
        schema,
        zone=zones.checked(content["zone"]),
        lineage={(r, name): Lineage(**known) for r in RELATIONS for name, known in content[r]["lineage"].items()},
        left_out={(r, name): str(why) for r in RELATIONS for name, why in content[r]["left_out"].items()},
        stretched_by=content["stretched_by"],
        looks_ahead=content["looks_ahead"],
        date_zone=zones.checked(content["date_zone"]),
        edges_live_once=content["edges_live_once"],
        has_event_keys=content["has_event_keys"],
        open_bounds=(_open_bound(content["open_bounds"][0]), _open_bound(content["open_bounds"][1])),
        steps=Steps(**{**steps, **parts, "cuts": tuple(steps["cuts"]), "lone_cuts": tuple(steps["lone_cuts"])}),
    )


def _encode(data: bytes) -> str:
    return base64.b64encode(data).decode()
