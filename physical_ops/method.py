"""A physical method: one way to run an operator in one representation. The planner and the cost model see only this."""

import functools
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Generic, Literal, NamedTuple, Self, TypeVar

from evograph.algebra.logical import Node
from evograph.algebra.patterns import JoinTree
from evograph.algebra.schema import EDGES, RELATIONS, Relation, Relations
from evograph.algebra.tables import ONLY_ROWS, ROWS
from evograph.engines.base import Engine, Table
from evograph.physical_ops.dataset import (
    BY_KEY,
    DISTRIBUTED,
    INDEXED,
    MERGED,
    RAW,
    REPRESENTATIONS,
    TABLE,
    UNIQUE,
    Dataset,
    Forms,
    State,
)
from evograph.physical_ops.work import TIME_ONLY, Sizes, Terms, row_terms

N = TypeVar("N", bound=Node)
Transfer = Literal["scan", "narrow", "shuffle"]
# Enforcers apply in this order, which makes their chains finite: a graph never returns to where it was.
# Nor do two plans differ only in which relation they coalesce first.
PHASES = (
    *("constrain", "leave", "regroup"),
    *("VE edges exchanged", "VE edges", "VE vertices exchanged", "VE vertices"),
    "enter",
    *("RG edges exchanged", "RG edges", "RG vertices exchanged", "RG vertices"),
    "exchange",
)


@dataclass(eq=False)
class Task(Generic[N]):
    """A logical node, the relations that it must compute, and the state of what it takes from each input."""

    node: N
    computes: Relations
    inputs: tuple[State, ...]


@dataclass(eq=False)
class Step(Task[N]):
    """A task with the method that runs it, and the `state` that this leaves.

    Of its inputs' relations the step works on `reads`, and hands on the others untouched; it makes `writes`.
    An enforcer has a `phase`, and its `node` is the one whose result it gets.
    """

    method: "Method[N]"
    state: State
    reads: Relations
    writes: Relations
    # What plans show.
    operator: str
    note: str = ""
    phase: str = ""
    # For a pattern.
    order: JoinTree | None = None
    # For a step that divides snapshots: those with more edges are divided, into blocks of about so many.
    block_edges: float = 0.0

    @property
    def is_divisible(self) -> bool:
        """Whether it can run on one range of time at a time."""
        return bool(self.phase) or (self.node.snapshot_reducible and bool(self.inputs))


@dataclass(frozen=True, eq=False)
class Method(Generic[N]):
    """A subclass says how it runs. All else has a default that is right, if not the cheapest."""

    node_type: type[N]
    representation: str
    name: str

    # It spreads one snapshot over many tasks, which pays only on several machines.
    distributed: ClassVar[bool] = False
    # In VE its last kernel takes the rows by key, so they need no exchange to be coalesced.
    ends_by_key: ClassVar[bool] = False
    # It can gain from more groups of snapshots than there are cores.
    fine_groups: ClassVar[bool] = False
    # It holds less at a time if the engine asks for `pieces`.
    runs_in_pieces: ClassVar[bool] = False
    # In OG and HG it unpacks the index and does as VE's method does, so Spark slows the two alike.
    as_in_ve: ClassVar[bool] = False
    # For a method that computes less than the others: the name in `planner/ideas.py`, and what it spares and why.
    idea: ClassVar[str] = ""
    omits: ClassVar[str] = ""

    @classmethod
    def each(cls, node_type: type[N], name: str, representations: Iterable[str] = REPRESENTATIONS) -> list[Self]:
        return [cls(node_type, representation, name) for representation in representations]

    @functools.cached_property
    def key(self) -> str:
        """Calibrated models hold the method's weights under this, so it never changes."""
        return f"{self.representation}.{self.name}"

    @property
    def transfer(self) -> Transfer:
        """How it moves rows on Spark. Methods that are alike in this share some costs."""
        return "shuffle"

    def requires(self, task: Task[N]) -> Mapping[Relation, int]:
        """The form that each input's relations must have."""
        return dict.fromkeys(RELATIONS, UNIQUE)

    def provides(self, task: Task[N]) -> Forms:
        """The forms of the relations that it makes. By default, what any rows or any index has."""
        bare = UNIQUE | MERGED if self.representation in INDEXED else RAW
        return {relation: UNIQUE if task.node.schema.properties(relation) else bare for relation in task.computes}

    def wants(self, task: Task[N]) -> Mapping[Relation, int]:
        """On Spark, the distribution that its input must have. Any other shuffle is a part of its own work."""
        return {}

    def leaves(self, before: int) -> int:
        """On Spark, the distribution of a relation that it makes, given that of the one that it read."""
        return BY_KEY if self.ends_by_key and self.representation == "VE" else 0

    def distributing(self, before: State, after: State, writes: Relations) -> State:
        """The state `after` it, on Spark. A relation that it hands on stays where it was."""
        was = {relation: (before.form(relation) or 0) & DISTRIBUTED for relation in after.relations}
        forms = after.forms(after.relations, without=DISTRIBUTED)
        return after.with_forms({r: (forms[r] or 0) | (self.leaves(was[r]) if r in writes else was[r]) for r in was})

    def reads(self, task: Task[N]) -> Relations:
        return frozenset().union(*(state.relations for state in task.inputs))

    def writes(self, forms: Forms) -> Relations:
        return frozenset(forms)

    def run(self, step: Step[N], engine: Engine, /, *inputs: Any) -> Dataset:
        """`inputs` has a `Dataset` for each of the node's."""
        raise NotImplementedError

    def settled(self, step: Step[N], sizes: Sizes) -> Step[N]:
        """The step, with the choices made that rest on estimates."""
        return step

    def holds_inputs(self, step: Step[N], data: Dataset) -> bool:
        """Whether it begins by holding this input. It then costs nothing to do so first, and count the rows."""
        return False

    def work(self, step: Step[N], sizes: Sizes) -> Terms:
        """The amounts that the cost model weighs, for time and for memory."""
        return row_terms(sizes, step.reads, step.writes)

    @property
    def time_only(self) -> frozenset[str]:
        """The terms of its work that hold no memory."""
        return TIME_ONLY

    def tasks(self, sizes: Sizes) -> float:
        """The most that can run at once. Work that is split by key has no such bound."""
        return math.inf

    def task_bytes(self, sizes: Sizes) -> float:
        """What one task must hold, however finely the work is split."""
        return 0.0

    def offer(self, task: Task[N]) -> Step[N] | None:
        """The step that runs the task, if its inputs are as required."""
        node, computes, inputs, required = task.node, task.computes, task.inputs, self.requires(task).items()
        for state in inputs:
            if not all(state.has(*each) for each in required) or (node.reads_changes and not state.shows_changes):
                return None
        forms, before = self.provides(task), inputs[0] if inputs else State(self.representation, None, None)
        after = before.with_forms(forms).only(computes)
        after = State(*after[:4], dangling=node.may_dangle and EDGES in computes)
        reads, writes, note = self.reads(task), computes & self.writes(forms), "distributed" * self.distributed
        return Step(node, computes, inputs, self, after, reads, writes, node.title, note)


class TableMethod(Method[N]):
    """A method of a `TableNode`. Its `representation` is the one in which it takes graphs."""

    def rows(self, step: Step[N], engine: Engine, /, *inputs: Any) -> Table:
        """The node's columns under their `slot` names, in `types.working`. Any others are ignored."""
        raise NotImplementedError

    def run(self, step: Step[N], engine: Engine, /, *inputs: Any) -> Dataset:
        return Dataset({ROWS: self.rows(step, engine, *inputs)})

    def offer(self, task: Task[N]) -> Step[N] | None:
        step = super().offer(task)
        return step and replace(step, state=TABLE, writes=ONLY_ROWS)


class Demands(NamedTuple):
    """What a node's users may want of its result, and all else that an enforcer needs to know of the node."""

    relations: Relations
    # The representations that they run in, each with every number of groups that is worth trying.
    layouts: tuple[tuple[str, int], ...]
    # A timeline with spare ticks serves as well as an exact one, unless a user reads the changes.
    reads_changes: bool
    # The relations that have no properties.
    bare: Relations
    # On Spark, the distributions of its edges that they can use. One machine has none.
    distributions: frozenset[int] | None = None


@dataclass(eq=False)
class Move:
    """An enforcer's way from one state to another. It names no node, so the same moves serve many."""

    method: "Enforcer"
    before: State
    after: State
    reads: Relations
    writes: Relations
    operator: str
    note: str
    phase: str

    def at(self, node: Node) -> Step[Node]:
        work, shown = (self.reads, self.writes), (self.operator, self.note, self.phase)
        return Step(node, self.after.relations, (self.before,), self.method, self.after, *work, *shown)


class Enforcer(Method[Node]):
    """A method that changes how a graph is held, and not what it means."""

    # It takes graphs whose edges dangle, and no others.
    repairs: ClassVar[bool] = False

    def moves(self, state: State, demands: Demands) -> Iterator[Move]:
        """Those that are of use to a result in this state."""
        raise NotImplementedError
