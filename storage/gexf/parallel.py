"""Whether a document has parallel edges, and the keys that tell them apart."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from evograph.algebra.schema import EDGES, KEY
from evograph.algebra.time import Ints
from evograph.engines.arrays import Flags, encode, numbers, to_arrow, whole
from evograph.physical_ops.kernels.sorting import order_by, permute, starts
from evograph.storage.columns.integers import parse_integers
from evograph.storage.gexf.document import Document, Listing
from evograph.storage.gexf.hints import NETWORKX_KEY
from evograph.storage.record import Record


@dataclass(frozen=True)
class Pairs:
    """The ends of the graph's edges, and the element that each comes from. One that runs both ways gives two."""

    src: Ints
    dst: Ints
    owner: Ints

    @staticmethod
    def of(ends: tuple[Ints, Ints], directed: bool, is_two_way: Flags) -> "Pairs":
        src, dst = ends if directed else (np.minimum(*ends), np.maximum(*ends))
        back = np.flatnonzero(is_two_way & (src != dst))
        return Pairs(np.append(src, dst[back]), np.append(dst, src[back]), np.append(np.arange(len(src)), back))

    def are_distinct(self, keys: pa.Array | None = None) -> bool:
        columns = [self.src, self.dst, *([] if keys is None else [encode(keys).arrays[0][self.owner]])]
        return bool(starts(permute(columns, order_by(columns))).all())


def with_keys(document: Document, pairs: Pairs, has_keys: bool, record: Record) -> Document:
    """The document with a column `key` in its edges if it `has_keys`, and without NetworkX's attribute for them."""
    edges, source = document.listings[EDGES], None
    attribute = next((id_ for id_, each in edges.attributes.items() if each.title == NETWORKX_KEY), None)
    if has_keys:
        candidates = _candidates(edges, attribute)
        source, keys = next(
            (name, keys) for name, keys in candidates if not keys.null_count and pairs.are_distinct(keys)
        )
        record.note("columns", f"an edge's key is its {source}")
        edges = replace(edges, elements=edges.elements.append_column(KEY, keys))
    if attribute is not None:
        edges = _with_key_attribute(edges, attribute, is_used=source == NETWORKX_KEY)
    return replace(document, listings={**document.listings, EDGES: edges})


def _candidates(edges: Listing, attribute: str | None) -> Iterator[tuple[str, pa.Array]]:
    """What may serve as the keys, best first. The last always does."""
    numbered = np.arange(edges.elements.num_rows)
    if attribute is not None:
        stated = edges.values.filter(pc.equal(edges.values["attribute"], attribute))
        if np.array_equal(numbers(stated["owner"]), numbered):
            text = whole(stated["value"])
            yield NETWORKX_KEY, text if edges.attributes[attribute].type == "string" else _as_ids(text)
    for name in ("kind", "id"):
        yield name, _as_ids(whole(edges.elements[name]))
    yield "number in the file", to_arrow(numbered)


def _as_ids(text: pa.Array) -> pa.Array:
    values, is_integer = parse_integers(text)
    return to_arrow(values) if is_integer.all() else text


def _with_key_attribute(edges: Listing, attribute: str, is_used: bool) -> Listing:
    """NetworkX writes a simple graph's attribute `key` as it does a multigraph's keys, which by default are 0."""
    is_own, attributes = pc.equal(edges.values["attribute"], attribute), dict(edges.attributes)
    declared = attributes.pop(attribute)
    if is_used or set(edges.values["value"].filter(is_own).unique().to_pylist()) <= {"0"}:
        return replace(edges, attributes=attributes, values=edges.values.filter(pc.invert(is_own)))
    return replace(edges, attributes={**attributes, attribute: replace(declared, title=KEY)})
