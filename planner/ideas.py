"""The ways in which a plan computes less than its query says. `explain` prices the plan without each one."""

from dataclasses import dataclass

VERTICES_IN_DEMAND, TICKS_IN_DEMAND = "demand for vertices", "demand for ticks"
BOUNDS, PIPELINES, MULTIWAY, SHARING = "bounds", "pipelines", "multiway joins", "sharing"
# These can lose, so the cost model decides. The others apply wherever they can.
COSTED = (VERTICES_IN_DEMAND, PIPELINES, MULTIWAY, SHARING)
IDEAS = (TICKS_IN_DEMAND, BOUNDS, *COSTED)


@dataclass(frozen=True)
class Overruled:
    """The ideas that a plan must do `without`, and those that it `insists` on wherever they apply, at any cost."""

    without: frozenset[str] = frozenset()
    insists: frozenset[str] = frozenset()

    def __bool__(self) -> bool:
        return bool(self.without or self.insists)

    def rules_on(self, idea: str) -> bool:
        return idea in self.without or idea in self.insists
