"""Where a property's values come from. That decides what a window may do with them unasked, and what it may add up."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Lineage:
    """The default is a property of which nothing is known."""

    # Set if the property is fixed: a key has one value of it for all time, and an edge's number is that of one input
    # row. Two graphs whose properties have the same `origin` agree on the value of each key that they share.
    origin: str | None = None
    # It is an edge's property, or is made from one.
    is_from_edges: bool = False
    # What spread the events that it is made from over many steps, so that a sum over time would count each many times.
    stretched_by: str | None = None
    # Why it is text, though its values are mostly numbers. Ordering it would go by their spelling.
    why_text: str | None = None

    @property
    def is_fixed(self) -> bool:
        return self.origin is not None


def made_from(parts: Iterable[Lineage], formula: str | None = None) -> Lineage:
    """That of a value computed from `parts`. It is fixed if they all are, and it is a `formula` of one key's own."""
    parts = list(parts)
    origins = [part.origin for part in parts]
    is_fixed = formula is not None and None not in origins
    return Lineage(
        hashlib.sha256(repr((formula, origins)).encode()).hexdigest()[:32] if is_fixed else None,
        any(part.is_from_edges for part in parts),
        next((part.stretched_by for part in parts if part.stretched_by), None),
        next((part.why_text for part in parts if part.why_text), None),
    )
