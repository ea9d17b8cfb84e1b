"""How a plot looks. matplotlib is imported only when one is drawn."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from evograph import _tables
from evograph._plot.curves import History
from evograph._plot.time_axis import TimeAxis, whole_numbers
from evograph.algebra import types
from evograph.algebra.errors import EngineError, QueryError
from evograph.algebra.schema import Schema
from evograph.engines.arrays import Numbers

_DASHES = ("-", "--", ":", "-.")
# A stretch shorter than this share of the time axis could be overlooked, and gets a dot.
_SHORT = 1 / 150
# Agg refuses a line that crosses too many pixels. A longer one is drawn in parts, and as pixels in an SVG too.
_LINE_POINTS = 50_000
_LEGEND_ROWS, _LEGEND_COLUMNS = 12, 3


def require_matplotlib() -> None:
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise EngineError(
            "A plot needs matplotlib, which was not found. Install it with `pip install 'evograph[plot]'`."
        ) from None


def new_axes(*, shown: bool, size: tuple[float, float] = (8, 3.5)) -> Any:
    """Those that can be `shown` belong to pyplot. The others need no display, whatever backend is configured."""
    if shown:
        from matplotlib import pyplot

        return pyplot.figure(figsize=size, layout="constrained").subplots()
    from matplotlib.figure import Figure

    return Figure(figsize=size, layout="constrained").subplots()


def check_axes(axes: object) -> None:
    from matplotlib.axes import Axes

    if not isinstance(axes, Axes | None):
        raise QueryError(f"ax is one matplotlib Axes, not {type(axes).__name__}.")


def draw(axes: Any, schema: Schema, names: Sequence[str], histories: Sequence[History], population: int) -> None:
    """`population` is the number of vertices that these were picked from. Colours tell vertices apart, if several."""
    _name_values(axes, schema, names)
    if not histories:
        return
    first, stop = min(each.start[0] for each in histories), max(each.end[-1] for each in histories)
    axis, labels = TimeAxis(int(first), int(stop), schema.resolution, schema.zone), []
    for history in histories:
        colour = None
        for name, dashes in zip(names, itertools.cycle(_DASHES if len(histories) > 1 else "-")):
            labels.append(name if population == 1 else f"{history.id}: {name}" if names[1:] else str(history.id))
            line = _curve(axes, axis, history, history.values[name], color=colour, linestyle=dashes)
            line.set_label(_escaped(labels[-1]))
            colour = line.get_color() if len(histories) > 1 else None
    axis.apply(axes)
    if population > 1:
        _legend(axes, labels, "id" if len(histories) == population else f"id ({len(histories)} of {population:,})")
    elif len(axes.get_legend_handles_labels()[0]) > 1:
        _legend(axes, labels, None)


def _name_values(axes: Any, schema: Schema, names: Sequence[str]) -> None:
    name, label = _escaped(names[0]) if len(names) == 1 else "", axes.yaxis.label
    if axes.has_data():
        # The name of earlier curves would pass for that of these too. What the user wrote there stays.
        if label.get_text() == label.get_label() != name:
            label.set_text("")
        return
    if not label.get_text():
        label.set(text=name, label=name)
    if all(types.kind(schema.vertices[name]) == "integer" for name in names):
        whole_numbers(axes.yaxis)


def _curve(axes: Any, axis: TimeAxis, history: History, values: Numbers, **style: Any) -> Any:
    """A level for each period, joined to the next only where that begins as it ends. Returns the first line."""
    drawn = ~np.isnan(values)
    start, end, values = history.start[drawn], history.end[drawn], values[drawn]
    opens = np.flatnonzero(np.append(True, start[1:] != end[:-1])[: len(start)])
    closes = np.append(opens[1:], len(start))[: len(opens)] - 1
    # Each period has two points, and each gap one that is NaN.
    x = np.insert(np.column_stack([start, end]).ravel(), 2 * opens[1:], end[closes[:-1]])
    y = np.insert(np.repeat(values, 2), 2 * opens[1:], np.nan)
    dots = (2 * opens + np.arange(len(opens)))[end[closes] - start[opens] < _SHORT * axis.length]

    lines = []
    for at in range(0, max(1, len(x)), _LINE_POINTS):
        part, own = slice(at, at + _LINE_POINTS + 1), dots[(at <= dots) & (dots < at + _LINE_POINTS)] - at
        marks = {"marker": "o", "markersize": 2.5, "markevery": own.tolist()} if len(own) else {}
        lines += axes.plot(axis.places(x[part]), y[part], rasterized=len(x) > _LINE_POINTS, **marks, **style)
        style["color"] = lines[0].get_color()
    return lines[0]


def _legend(axes: Any, labels: Sequence[str], title: str | None) -> None:
    """Beside the axes if the figure makes room for it. Inside, the search for the best place reads every point."""
    columns = math.ceil(len(axes.get_legend_handles_labels()[0]) / _LEGEND_ROWS)
    if columns > _LEGEND_COLUMNS:
        return
    if axes.figure.get_constrained_layout():
        place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
    else:
        place = {"loc": "upper left" if sum(len(line.get_xdata()) for line in axes.lines) > _LINE_POINTS else "best"}
    legend = axes.legend(title=title, ncols=columns, fontsize="small", title_fontsize="small", **place)
    originals = {_escaped(label): label for label in labels}
    for text in legend.get_texts():
        if text.get_text() in originals:
            text.set(**as_text(originals[text.get_text()]))


def as_text(label: str) -> dict[str, Any]:
    """The settings of a matplotlib text that shows a user's own, and reads no formula in it."""
    return {"text": _tables.shortened(label), "parse_math": False, "usetex": False}


def _escaped(text: str) -> str:
    """matplotlib reads a formula between dollars, and leaves a label that begins with `_` out of a legend."""
    text = _tables.shortened(text).replace("$", r"\$")
    return text if text[:1] not in ("", "_") else f"\N{ZERO WIDTH SPACE}{text}"
