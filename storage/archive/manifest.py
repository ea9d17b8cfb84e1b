"""The manifest, which says what an archive holds, and the statistics that are kept beside it."""

import base64
import hashlib
import json
import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from evograph.algebra import zones
from evograph.algebra.amounts import check_resolution
from evograph.algebra.errors import DataError, QueryError
from evograph.algebra.lineage import Lineage
from evograph.algebra.schema import EDGES, RELATIONS, Relation, Schema
from evograph.algebra.steps import Steps
from evograph.algebra.windows import WindowSize
from evograph.stats.profile import Profile, pack_table, unpack_table
from evograph.stats.sample import Sample
from evograph.stats.summary import Statistics

MANIFEST = "evograph.json"
FORMAT, VERSION = "evograph-archive", 2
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
    version: int = VERSION

    def to_bytes(self) -> bytes:
        relations = {
            relation: {
                "columns": {field.name: str(field.type) for field in self.schema.arrow(relation)},
                "arrow_schema": _encode(self.schema.arrow(relation).serialize().to_pybytes()),
                "files": self.files[relation],
                "lineage": {name: asdict(known) for (r, name), known in self.schema.lineage.items() if r == relation},
                "left_out": self.schema.left_out_of(relation),
            }
            for relation in RELATIONS
        }
        header = {
            "format": FORMAT,
            "version": VERSION,
            "resolution": self.schema.resolution,
            "zone": self.schema.zone,
            "directed": self.schema.directed,
            "has_keys": self.schema.has_keys,
            "edges_live_once": self.schema.edges_live_once,
            "stretched_by": self.schema.stretched_by,
            "looks_ahead": self.schema.looks_ahead,
            "date_zone": self.schema.date_zone,
            "steps": {**asdict(self.schema.steps), "changes": self.schema.steps.changes.tolist()},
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
    has_keys = content["version"] > 1 and content["has_keys"]
    fixed = {"vertices": 3, "edges": 5 if has_keys else 4}
    vertices, edges = ({field.name: field.type for field in list(arrow[r])[fixed[r] :]} for r in RELATIONS)
    resolution, key_type = check_resolution(content["resolution"]), arrow[EDGES].types[2] if has_keys else None
    schema = Schema(resolution, content["directed"], arrow["vertices"].types[0], vertices, edges, key_type)
    schema = schema if content["version"] == 1 else _with_knowledge(schema, content)
    files = {relation: {name: int(size) for name, size in content[relation]["files"].items()} for relation in RELATIONS}
    statistics = content.get("statistics") or {"file": "none", "sha256": ""}
    if any(schema.arrow(relation) != arrow[relation] for relation in RELATIONS) or not isinstance(
        schema.directed, bool
    ):
        raise ValueError("its resolution, direction and columns do not agree")
    if not all(_PLAIN_NAME.fullmatch(name) for names in (*files.values(), [statistics["file"]]) for name in names):
        raise ValueError("it names a file outside the archive")
    return Manifest(schema, files, statistics["file"], statistics["sha256"], content["version"])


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
        looks_ahead=content.get("looks_ahead"),
        date_zone=zones.checked(content.get("date_zone", zones.UTC)),
        edges_live_once=content["edges_live_once"],
        steps=Steps(**{**steps, **parts, "cuts": tuple(steps["cuts"]), "lone_cuts": tuple(steps["lone_cuts"])}),
    )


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
        "pair_count": profile.pair_count,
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
        return Statistics(**content["statistics"]), replace(profile, pair_count=planner.get("pair_count"))
    except (ValueError, KeyError, TypeError, OSError):
        return None
