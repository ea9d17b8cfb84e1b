"""`Plan`: one way to run a query."""

import json
import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from evograph import _answers, _pickling
from evograph._export import graphs, html, svg, text
from evograph._export.document import Document, document
from evograph._progress import Progress
from evograph._result import Result
from evograph.algebra.errors import one_of, warn
from evograph.algebra.logical import topological
from evograph.algebra.tables import ROWS, TableNode
from evograph.algebra.together import queries_of
from evograph.engines.base import RowsLostError
from evograph.engines.opening import open_engine
from evograph.physical_ops.checks import require_python_times
from evograph.planner.choose import Planning
from evograph.planner.execute import Run
from evograph.planner.lookahead import why_it_looks_ahead
from evograph.planner.open_bounds import open_bounds
from evograph.planner.physical import PlanNode, signature, total_seconds
from evograph.planner.replan import Replan
from evograph.planner.steps import Measured
from evograph.storage.writing import write_file

_FORMATS: dict[str, Callable[[Document], str]] = {
    ".html": html.page,
    ".svg": svg.picture,
    ".json": lambda content: json.dumps(content, indent=1) + "\n",
    ".dot": graphs.dot,
    ".mmd": graphs.mermaid,
}
# After the loss of an executor that held some of the plan's rows.
_RETRIES = 2
# Predictions can be a few times too low, so a warning of hours begins well below one.
_LONG_SECONDS = 1200.0


class Plan:
    """A physical plan, from a query's `explain` or `plans`. Print it, save it, or run it."""

    def __init__(
        self,
        _planning: Planning,
        _root: PlanNode,
        _measured: dict[PlanNode, Measured] | None = None,
        _replans: Sequence[Replan] = (),
    ) -> None:
        self._planning, self._root, self._measured, self._replans = _planning, _root, _measured, _replans
        self._content: Document | None = None

    @property
    def engine(self) -> str:
        """Either "local" or "spark"."""
        return self._planning.options.engine

    @property
    def predicted_seconds(self) -> float:
        """What the cost model expects all steps to take."""
        return total_seconds(self._root)

    def execute(self) -> Any:
        """Run this plan, and return what its query's `execute` does: a `Result`, an Arrow table, or a list.

        >>> plan = eg.read_edges({"src": [1], "dst": [2], "time": [0]}).degree().explain()
        >>> plan.execute().vertices["degree"].to_pylist()
        [1, 1]
        """
        return self._run(measuring=False)[0]

    def to_dict(self) -> dict[str, Any]:
        """The plan as plain data; docs/plans.md lists the fields.

        >>> plan = eg.read_edges({"src": [1], "dst": [2], "time": [0]}).degree().explain()
        >>> plan.to_dict()["nodes"][0]["operator"]
        'Scan'
        """
        copy: dict[str, Any] = json.loads(json.dumps(self._document))
        return copy

    def to_dot(self) -> str:
        """The plan in Graphviz's DOT language.

        >>> plan = eg.read_edges({"src": [1], "dst": [2], "time": [0]}).degree().explain()
        >>> print(plan.to_dot())
        digraph ...
        """
        return graphs.dot(self._document)

    def to_mermaid(self) -> str:
        """The plan as a Mermaid flowchart.

        >>> plan = eg.read_edges({"src": [1], "dst": [2], "time": [0]}).degree().explain()
        >>> print(plan.to_mermaid())
        flowchart ...
        """
        return graphs.mermaid(self._document)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the plan to `path`, in the format that this ends in: .html, .svg, .json, .dot or .mmd.

        >>> plan = eg.read_edges({"src": [1], "dst": [2], "time": [0]}).degree().explain()
        >>> plan.save("plan.html")
        """
        write_file(path, _FORMATS[plan_format(path)](self._document))

    @property
    def _document(self) -> Document:
        if self._content is None:
            self._content = document(self._planning, self._root, self._measured, self._replans)
        return self._content

    def _analyzed(self) -> "Plan":
        _, run = self._run(measuring=True, deliver=lambda *_: None)
        return Plan(self._planning, run.root, run.measured, run.replans)

    def _run(self, *, measuring: bool, deliver: _answers.Delivery = _answers.to_arrow) -> tuple[Any, Run]:
        """`deliver` takes a table from the engine to the user."""
        if self.predicted_seconds > _LONG_SECONDS:
            self._warn_of_length()
        for _ in range(_RETRIES):
            with suppress(RowsLostError):
                return self._attempt(measuring, deliver)
        return self._attempt(measuring, deliver)

    def _warn_of_length(self) -> None:
        longest = max((node.priced for node in topological(self._root)), key=lambda priced: priced.seconds)
        node = longest.step.node
        snapshots = self._planning.space.estimates[node].timeline.snapshots
        warn(
            f"This query is predicted to take {text.seconds(self.predicted_seconds)}, of which {longest.step.operator} "
            f"takes {text.seconds(longest.seconds)} over {snapshots:,.0f} snapshots. Ctrl-C stops it. For fewer "
            f"snapshots, put a window, a rolling with a step, or a slice before it. {node.way_out}".strip()
        )

    def _attempt(self, measuring: bool, deliver: _answers.Delivery) -> tuple[Any, Run]:
        options, space = self._planning.options, self._planning.space
        # Whoever runs another plan than the chosen one means that very plan.
        adaptive = options.adaptive and self._root is self._planning.best
        with Progress(self.predicted_seconds) as progress, ExitStack() as stack:
            with progress.step("Starting the engine"):
                engine = stack.enter_context(open_engine(options.engine, options.session, options.memory))
            run = Run(space, self._root, engine, adaptive=adaptive, measuring=measuring, watch=progress.step)
            data = run.result(options.wanted)
            queries, answers = queries_of(self._planning.query), []
            for at, (query, own) in enumerate(zip(queries, data.parts or [data], strict=True)):
                require_python_times(query, engine, own.rows)
                if isinstance(query, TableNode):
                    answers.append(deliver(query, engine, engine.adopt(own.rows[ROWS])))
                    continue
                steps = query.schema.steps.settled(own.steps)
                schema = replace(
                    query.schema, steps=steps, looks_ahead=why_it_looks_ahead(query), open_bounds=open_bounds(query)
                )
                again = partial(self._execute_for, at) if data.parts else self.execute
                answers.append(
                    Result(schema, own.rows, engine.session, again if engine.session else None, options.memory)
                )
        return answers if data.parts else answers[0], run

    def _execute_for(self, position: int) -> Any:
        return self.execute()[position]

    def __reduce__(self) -> tuple[Any, ...]:
        """A session stays behind; a plan for Spark then runs in the session that is active."""
        planning = replace(self._planning, options=replace(self._planning.options, session=None))
        graphs = (planning.query, planning.space.root, self._root, planning.best)
        return _pickling.reduced(Plan, planning, self._root, self._measured, self._replans, graphs=graphs)

    def __copy__(self) -> "Plan":
        return self

    def __deepcopy__(self, _: object) -> "Plan":
        return self

    def __str__(self) -> str:
        return text.explanation(self._document)

    def __repr__(self) -> str:
        return f"<Plan {text.headline(self._root)}; {self.engine}, predicted {text.seconds(self.predicted_seconds)}>"

    def _repr_html_(self) -> str:
        return html.notebook(self._document)


def cheapest_plans(planning: Planning, count: int) -> list[Plan]:
    """The chosen plan, and then the next cheapest, among them the best with and without each idea."""
    chosen, *others = (Plan(planning, root) for root in planning.alternatives(count))
    others += [Plan(rival, rival.best) for _, rival in (planning.rivals() if count > 1 else ())]
    distinct = {signature(each._root): each for each in reversed(others)}.values()
    dearer = [each for each in distinct if each.predicted_seconds >= chosen.predicted_seconds * (1 - 1e-9)]
    return [chosen, *sorted(dearer, key=lambda each: each.predicted_seconds)][:count]


def plan_format(path: str | os.PathLike[str]) -> str:
    return one_of("plan format", Path(path).suffix.lower(), _FORMATS)
