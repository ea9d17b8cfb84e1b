"""The planner's profile of an archive, as the file that is kept beside its manifest."""

import base64
import hashlib
import json

import numpy as np

from evograph.algebra.schema import RELATIONS
from evograph.stats.profile import Profile, pack_table, unpack_table
from evograph.stats.sample import Sample

# A profile of another version is gathered again, so this can change without a migration.
VERSION = 1


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def to_bytes(profile: Profile) -> bytes:
    samples = zip(RELATIONS, (profile.vertices, profile.edges), strict=True)
    planner: dict[str, object] = {
        **{str(relation): base64.b64encode(pack_table(sample.to_table())).decode() for relation, sample in samples},
        "stored_rows": profile.stored_rows,
        "ticks": profile.ticks.tolist(),
        "tick_count": profile.tick_count,
        "skew": profile.skew,
        "pair_count": profile.pair_count,
        "pair_hashes": None if profile.pair_hashes is None else profile.pair_hashes.tolist(),
    }
    return json.dumps({"version": VERSION, "planner": planner}).encode()


def from_bytes(data: bytes, expected_digest: str) -> Profile | None:
    """None if it is stale or damaged."""
    if digest(data) != expected_digest:
        return None
    try:
        content = json.loads(data)
        if content["version"] != VERSION:
            return None
        planner = content["planner"]
        vertices, edges = (Sample.from_table(unpack_table(base64.b64decode(planner[r]))) for r in RELATIONS)
        hashes = planner.get("pair_hashes")
        return Profile(
            vertices,
            edges,
            planner["stored_rows"],
            np.array(planner["ticks"], np.int64),
            planner["tick_count"],
            planner["skew"],
            pair_count=planner.get("pair_count"),
            pair_hashes=None if hashes is None else np.array(hashes, np.int64),
        )
    except (ValueError, KeyError, TypeError, OSError):
        return None
