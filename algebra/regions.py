"""The part of a graph that lies near some vertices, the seeds."""

import math
from typing import NamedTuple

NOTHING, EVERYTHING = -1.0, math.inf


class Region(NamedTuple):
    """The vertices within so many hops of the seeds, and the edges whose middle is. Direction and time play no part.

    So edges at 0 are those among the seeds, at 0.5 those that touch a seed, and at 1 those among all their ends.
    """

    vertices: float
    edges: float

    @property
    def radius(self) -> float:
        """The hops to the farthest of its vertices and of its edges' ends."""
        return max(self.vertices, self.edges + self.edges % 1 if self.edges < EVERYTHING else EVERYTHING)

    @property
    def is_at_the_seeds(self) -> bool:
        """Whether it can be told without following an edge, so that it is the same in every graph."""
        return (self.vertices <= 0 or self.vertices == EVERYTHING) and self.edges <= 0.5

    def with_ends(self) -> "Region":
        """The region with the ends of all its edges."""
        return Region(self.radius, self.edges)

    def with_edges(self, hops: float) -> "Region":
        """The region with the edges up to so many hops beyond its vertices."""
        return Region(self.vertices, max(self.edges, self.vertices + hops))

    def around(self, seeds: str) -> str:
        """The region as plans show it."""
        hops = max(0, math.ceil(self.edges))
        return (
            "edges " * (self.vertices == EVERYTHING) + f"within {hops} hop{'s' * (hops > 1)} of " * bool(hops) + seeds
        )
