"""How a vertex property becomes a colour or a size, with the legend that explains it."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from evograph import _tables
from evograph._plot.drawing import as_text
from evograph._plot.time_axis import whole_numbers
from evograph.algebra import types
from evograph.algebra.errors import QueryError
from evograph.algebra.schema import VERTICES, Schema
from evograph.engines.arrays import Numbers

PLAIN, _ABSENT, _OTHER = "#4c78a8", "#e3e3e3", "#8c8c8c"
# matplotlib's ten, less its grey.
_CATEGORIES = [f"tab:{name}" for name in ["blue", "orange", "green", "red", "purple", "brown", "pink", "olive", "cyan"]]
_COLOURED = (*types.NUMERIC, *types.TEMPORAL, "text", "boolean")
# The areas of the least and the greatest value, where a vertex without `size=` has 1.
_SMALLEST, _LARGEST = 0.5, 4.5


def check(schema: Schema, option: str, name: object) -> None:
    """That `name` is None, or a vertex property which the option "color" or "size" can show."""
    if name is not None:
        type_ = schema.vertices[schema.checked_property(VERTICES, name)]
        if types.kind(type_) not in (types.NUMERIC if option == "size" else _COLOURED):
            raise QueryError(
                f"{option}= cannot show {name!r}, whose type is {type_}. Derive a number with map_vertices."
            )


def colours(axes: Any, name: str, shown: pa.Table, whole: pa.Table) -> tuple[list[Any], list[Any]]:
    """A colour for each of the `shown` vertices, and the legend's entries. A scale spans the `whole` result."""
    kind = types.kind(shown[name].type)
    if kind in ("text", "boolean") or (kind == "integer" and _names_groups(whole, name)):
        found, entries = _by_category(shown[name], whole[name])
    else:
        found, entries = _on_scale(axes, name, shown[name], whole[name]), []
    return found, entries + [_entry("no value", _ABSENT)] * any(each is _ABSENT for each in found)


def _names_groups(rows: pa.Table, name: str) -> bool:
    """Whether the values are ids that label themselves and others, as those of components and communities are."""
    if rows["id"].type != rows[name].type:
        return False
    labels = pc.unique(rows[name].drop_null())
    own = pc.unique(rows["id"].filter(pc.equal(rows["id"], rows[name])))
    # A filter may have dropped some of the vertices that gave their ids.
    return len(own) > len(labels) / 2


def _by_category(shown: pa.ChunkedArray, whole: pa.ChunkedArray) -> tuple[list[Any], list[Any]]:
    """With colours enough, each value keeps its own in all snapshots. Otherwise this one's commonest get them."""
    values, every = shown.to_pylist(), pc.unique(whole.drop_null())
    counts = Counter(sorted(value for value in values if value is not None))
    named = (
        sorted(every.to_pylist()) if len(every) <= len(_CATEGORIES) else [value for value, _ in counts.most_common()]
    )
    colour = dict(zip(named, _CATEGORIES, strict=False))
    entries = [_entry(str(value), own) for value, own in colour.items() if value in counts]
    if others := len(counts) - len(entries):
        entries.append(_entry(f"{others} more", _OTHER))
    return [_ABSENT if value is None else colour.get(value, _OTHER) for value in values], entries


def _on_scale(axes: Any, name: str, shown: pa.ChunkedArray, whole: pa.ChunkedArray) -> list[Any]:
    from matplotlib import cm, colors, dates

    values, (low, high) = _floats(shown), _range(whole)
    scale = cm.ScalarMappable(colors.Normalize(low, high), "viridis")
    bar = axes.figure.colorbar(scale, ax=axes, location="bottom", shrink=0.6, aspect=40, pad=0.02)
    bar.set_label(_tables.shortened(name), parse_math=False, usetex=False)
    if types.kind(shown.type) in types.TEMPORAL:
        zone = getattr(shown.type, "tz", None)
        ticks = dates.AutoDateLocator(zone, minticks=3, maxticks=7)
        bar.set_ticks(ticks)
        bar.formatter = dates.ConciseDateFormatter(ticks, zone)
    elif types.kind(shown.type) == "integer":
        whole_numbers(bar.ax.xaxis)
    return [
        tuple(own) if np.isfinite(value) else _ABSENT for value, own in zip(values, scale.to_rgba(values), strict=True)
    ]


def areas(shown: pa.ChunkedArray, whole: pa.ChunkedArray, unit: float) -> tuple[Numbers, list[Any]]:
    """An area in square points for each of the `shown` values, and the legend's entries. It is linear in the value."""
    from matplotlib.ticker import MaxNLocator

    low, high = _range(whole)

    def area(values: Numbers) -> Numbers:
        shares = np.where(np.isfinite(values), values - low, 0.0) / (high - low or 1.0)
        return unit * (_SMALLEST + shares * (_LARGEST - _SMALLEST))

    ticks = np.asarray(MaxNLocator(4, integer=types.kind(whole.type) == "integer").tick_values(low, high))
    ticks = ticks[(low <= ticks) & (ticks <= high)] if low < high else np.array([low])
    entries = [_entry(f"{tick:,.10g}", _OTHER, own) for tick, own in zip(ticks, area(ticks), strict=True)]
    return area(_floats(shown)), entries


def _floats(column: pa.ChunkedArray) -> Numbers:
    """With NaN for NULL, and times in matplotlib's days."""
    from matplotlib import dates

    if types.kind(column.type) in types.TEMPORAL:
        return np.asarray(dates.date2num(column.to_numpy()), np.float64)
    return np.asarray(column.cast(pa.float64(), safe=False).to_numpy())


def _range(column: pa.ChunkedArray) -> tuple[float, float]:
    values = _floats(column)
    values = values[np.isfinite(values)]
    return (float(values.min()), float(values.max())) if len(values) else (0.0, 1.0)


def _entry(label: str, colour: str, area: float = 49.0) -> Any:
    from matplotlib.lines import Line2D

    return Line2D([], [], linestyle="", marker="o", markersize=area**0.5, color=colour, markeredgewidth=0, label=label)


def legend(axes: Any, title: str, entries: Sequence[Any], corner: str) -> None:
    """In the "upper" or "lower" corner: beside the axes if the figure makes room for it, and else inside."""
    if not entries:
        return
    if (earlier := axes.get_legend()) is not None:
        axes.add_artist(earlier).set_clip_on(False)
    place: dict[str, Any] = {"loc": f"{corner} right"}
    if axes.figure.get_constrained_layout():
        place = {"loc": f"{corner} left", "bbox_to_anchor": (1, int(corner == "upper")), "frameon": False}
    spacing = max(0.5, max(entry.get_markersize() for entry in entries) / 14)
    made = axes.legend(entries, ["-"] * len(entries), title="-", fontsize="small", labelspacing=spacing, **place)
    for text, label in zip(
        [made.get_title(), *made.get_texts()], [title, *(e.get_label() for e in entries)], strict=True
    ):
        text.set(**as_text(label))
