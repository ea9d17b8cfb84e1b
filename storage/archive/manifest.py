"""The manifest, which says what an archive holds, and the statistics that are kept beside it."""

import base64
import hashlib
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from evograph.algebra import time
from evograph.algebra.errors import DataError, QueryError
from evograph.algebra.schema import KEYS, RELATIONS, Relation, Schema
from evograph.stats.profile import Profile, pack_table, unpack_table
from evograph.stats.sample import Sample
from evograph.stats.summary import Statistics

MANIFEST = "evograph.json"
FORMAT, VERSION = "evograph-archive", 1
# Statistics of another version are gathered again, so this can change without a migration.
STATISTICS_VERSION = 1
_PLAIN_NAME = re.compile(r"[\w][\w.-]*")


@dataclass(frozen=True)
class Manifest:
    schema: Schema
    # For each relation, its files' names and sizes.
    files: Mapping[Relation, Mapping[str, int]]
    statistics_file: str
    statistics_digest: str

    def to_bytes(self) -> bytes:
        relations = {
            relation: {
                "columns": {field.name: str(field.type) for field in self.schema.arrow(relation)},
                "arrow_schema": _encode(self.schema.arrow(relation).serialize().to_pybytes()),
                "files": self.files[relation],
            }
            for relation in RELATIONS
        }
        header = {
            "format": FORMAT,
            "version": VERSION,
            "resolution": self.schema.resolution,
            "directed": self.schema.directed,
        }
        statistics = {"file": self.statistics_file, "sha256": self.statistics_digest}
        return (json.dumps({**header, **relations, "statistics": statistics}, indent=1) + "\n").encode()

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


def _parsed(content: Any) -> Manifest:
    arrow = {r: pa.ipc.read_schema(pa.py_buffer(base64.b64decode(content[r]["arrow_schema"]))) for r in RELATIONS}
    properties = [{field.name: field.type for field in list(arrow[r])[len(KEYS[r]) + 2 :]} for r in RELATIONS]
    schema = Schema(
        time.check_resolution(content["resolution"]), content["directed"], arrow["vertices"].types[0], *properties
    )
    files = {relation: {name: int(size) for name, size in content[relation]["files"].items()} for relation in RELATIONS}
    statistics = content.get("statistics") or {"file": "none", "sha256": ""}
    if any(schema.arrow(relation) != arrow[relation] for relation in RELATIONS) or not isinstance(
        schema.directed, bool
    ):
        raise ValueError("its resolution, direction and columns do not agree")
    if not all(_PLAIN_NAME.fullmatch(name) for names in (*files.values(), [statistics["file"]]) for name in names):
        raise ValueError("it names a file outside the archive")
    return Manifest(schema, files, statistics["file"], statistics["sha256"])


def _encode(data: bytes) -> str:
    return base64.b64encode(data).decode()


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def statistics_to_bytes(statistics: Statistics, profile: Profile) -> bytes:
    planner = {
        "vertices": _encode(pack_table(profile.vertices.to_table())),
        "edges": _encode(pack_table(profile.edges.to_table())),
        "stored_rows": profile.stored_rows,
        "ticks": profile.ticks.tolist(),
        "tick_count": profile.tick_count,
        "skew": profile.skew,
    }
    return json.dumps({"version": STATISTICS_VERSION, "statistics": statistics.to_dict(), "planner": planner}).encode()


def statistics_from_bytes(data: bytes, expected_digest: str) -> tuple[Statistics, Profile] | None:
    """None if they are stale or damaged."""
    if digest(data) != expected_digest:
        return None
    try:
        content = json.loads(data)
        if content["version"] != STATISTICS_VERSION:
            return None
        planner = content["planner"]
        vertices, edges = (Sample.from_table(unpack_table(base64.b64decode(planner[r]))) for r in RELATIONS)
        ticks = np.array(planner["ticks"], np.int64)
        profile = Profile(vertices, edges, planner["stored_rows"], ticks, planner["tick_count"], planner["skew"])
        return Statistics(**content["statistics"]), profile
    except (ValueError, KeyError, TypeError, OSError):
        return None
