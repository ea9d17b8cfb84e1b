"""Graph patterns such as `(a)-[x]->(b); (b)-[y]->(c:other)`."""

import re
from dataclasses import dataclass
from typing import TypeAlias

from evograph.algebra import limits
from evograph.algebra.errors import QueryError, one_of

_LABEL = r"\s*(?P<name>[^\W\d]\w*)?\s*(?::\s*(?P<tag>\w+)\s*)?"
_VERTEX = re.compile(rf"\({_LABEL}\) ?")
_EDGE = re.compile(rf"(?P<back><)?- ?(?:\[{_LABEL}\])? ?-(?P<forth>>)? ?")
_ANONYMOUS = "?"
# An order of joins. Its leaves name the edge variables, and the vertex variables that no edge has.
JoinTree: TypeAlias = str | tuple["JoinTree", "JoinTree"]


@dataclass(frozen=True)
class VertexVariable:
    name: str
    from_other: bool


@dataclass(frozen=True)
class EdgeVariable:
    name: str
    from_other: bool
    tail: str
    head: str
    directed: bool


@dataclass(frozen=True)
class Pattern:
    text: str
    vertices: tuple[VertexVariable, ...]
    edges: tuple[EdgeVariable, ...]

    def is_bound(self, vertex: str) -> bool:
        """Whether some edge of the pattern ends at this variable."""
        return any(vertex in (edge.tail, edge.head) for edge in self.edges)

    def extent_from(self, *variables: str) -> float | None:
        """The hops from these vertex variables to the middle of the farthest edge. None if some part is not linked."""
        hops = {vertex.name: 0 for vertex in self.vertices if vertex.name in variables}
        for hop in range(1, len(self.vertices)):
            ends = [end for e in self.edges if e.tail in hops or e.head in hops for end in (e.tail, e.head)]
            hops = {**dict.fromkeys(ends, hop), **hops}
        if not self.edges or len(hops) < len(self.vertices):
            return None
        return max((hops[edge.tail] + hops[edge.head]) / 2 for edge in self.edges)

    @property
    def uses_other(self) -> bool:
        return any(v.from_other for v in self.vertices) or any(e.from_other for e in self.edges)


def is_named(variable: str) -> bool:
    return not variable.startswith(_ANONYMOUS)


def parse_pattern(source: object) -> Pattern:
    if not isinstance(source, str):
        raise QueryError(f"A pattern is text such as '(a)-[x]->(b)', not {source!r}.")
    limits.check("The length of a pattern", len(source), limits.PATTERN_LENGTH)
    text = " ".join(source.split())
    vertices: dict[str, bool] = {}
    edges: dict[str, EdgeVariable] = {}

    def label(match: re.Match[str]) -> tuple[str, bool]:
        limits.check("The number of variables in a pattern", len(vertices) + len(edges), limits.PATTERN_VARIABLES)
        tag = match["tag"] and one_of("pattern tag", match["tag"], ["other"])
        return match["name"] or f"{_ANONYMOUS}{len(vertices) + len(edges)}", bool(tag)

    def vertex(path: str, position: int) -> tuple[str, int]:
        match = _expect(_VERTEX, path, position, "a vertex such as (a)")
        name, tagged = label(match)
        vertices[name] = vertices.get(name, False) or tagged
        return name, match.end()

    for path in map(str.strip, re.split("[;,]", text.removesuffix(";"))):
        left, position = vertex(path, 0)
        while position < len(path):
            arrow = _expect(_EDGE, path, position, "an edge such as -[x]->")
            right, position = vertex(path, arrow.end())
            name, tagged = label(arrow)
            if name in edges:
                raise QueryError(f"The edge variable {name!r} stands twice in the pattern; give each edge its own.")
            tail, head = (right, left) if arrow["back"] else (left, right)
            edges[name] = EdgeVariable(name, tagged, tail, head, bool(arrow["back"]) != bool(arrow["forth"]))
            left = right
    limits.check("The number of variables in a pattern", len(vertices) + len(edges), limits.PATTERN_VARIABLES)
    if clash := vertices.keys() & edges.keys():
        raise QueryError(f"{min(clash)!r} names both a vertex and an edge in the pattern.")
    return Pattern(text, tuple(VertexVariable(*item) for item in vertices.items()), tuple(edges.values()))


def _expect(part: re.Pattern[str], path: str, position: int, what: str) -> re.Match[str]:
    if match := part.match(path, position):
        return match
    found = repr(path[position : position + 20]) if path[position:] else "nothing"
    raise QueryError(f"In the pattern {path[:120]!r}: expected {what}, found {found}.")
