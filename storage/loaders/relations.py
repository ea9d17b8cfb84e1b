"""Graphs given as their two relations."""

from dataclasses import replace

from evograph.algebra import types
from evograph.algebra.errors import DataError
from evograph.algebra.schema import EDGES, ENDS, ID, KEY, PERIOD, VERTICES, Relation
from evograph.storage.assembly.assemble import Loading, assemble
from evograph.storage.columns import roles
from evograph.storage.columns.rows import Part
from evograph.storage.columns.settling import without_copies
from evograph.storage.readers import opening
from evograph.storage.readers.raw import FileOptions, Raw
from evograph.storage.record import Record
from evograph.storage.stores import EngineContext, RowsStore, engine_context


def load_relations(vertices: Raw | None, edges: Raw, loading: Loading, *, finds_key: bool = False) -> RowsStore:
    """With `finds_key`, a column `key` of integers or text tells parallel edges apart."""
    with engine_context(edges.session or (vertices and vertices.session)) as context:
        links = _relation(context, edges, EDGES)
        if (
            finds_key
            and (at := links.property_columns.get(KEY)) is not None
            and types.kind(links.raw.schema.types[at]) in ("integer", "text")
        ):
            links = replace(links, roles={**links.roles, KEY: at})
        return assemble(
            context, links, None if vertices is None else _relation(context, vertices, VERTICES), loading, Record()
        )


def _relation(context: EngineContext, raw: Raw, relation: Relation) -> Part:
    keys = ENDS if relation == EDGES else ID
    fixed = [*keys, *PERIOD]
    raw = (
        without_copies(context, raw)
        if raw.names
        else replace(opening.named(raw, FileOptions(columns=fixed)), untyped=True)
    )
    found: roles.Roles = {}
    for role, name in zip([*keys, "start", "end"], fixed, strict=True):
        at = raw.names.index(name) if name in raw.names else roles.obvious(raw, role, found)
        if at is None:
            raise DataError(
                f"{raw.label} has no column {name!r}. It needs {', '.join(fixed)}; "
                f"it has {', '.join(filter(None, raw.names))}."
            )
        found[role] = at
    return Part(relation, raw, found)
