"""A GEXF file's content."""

import json
from collections.abc import Iterator

from evograph.storage.formats import unpacking


def members(name: str, data: bytes) -> Iterator[tuple[str, bytes]]:
    return unpacking.members(name, data, [])


def wide_encoding(data: bytes) -> str | None:
    return None if (found := json.detect_encoding(data)).startswith("utf-8") else found
