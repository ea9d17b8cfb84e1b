"""Several times or values in one XML attribute. Text that does not fit is a ValueError."""

import re

from evograph.storage.gexf.document import INSTANT, WITHOUT_END, WITHOUT_START

# A start, an end, and their form.
Bounds = tuple[str | None, str | None, int]

_GROUP = re.compile(r"([\[(])([^\[\]()]*)([\])])")
_ITEM = re.compile(r"""\s*(?:"((?:[^"\\]|\\.)*)"\s*|'((?:[^'\\]|\\.)*)'\s*|([^,]*))(?:,|\Z)""", re.DOTALL)
_EMPTY = "<empty>"


def intervals(text: str) -> list[Bounds]:
    """From `<[1, 3]; [5, 8)>`. A round bracket leaves its bound out."""
    return [
        (start, end, WITHOUT_START * (left == "(") | WITHOUT_END * (right == ")"))
        for left, (start, end), right in _groups(text)
    ]


def timestamps(text: str) -> list[Bounds]:
    """From `<[1, 3, 5]>`."""
    return [(instant, None, INSTANT) for _, group, _ in _groups(text) for instant in group if instant]


def _groups(text: str) -> list[tuple[str, list[str], str]]:
    if text.strip() == _EMPTY:
        return []
    bare = text.strip().removeprefix("<").removesuffix(">")
    groups = _GROUP.findall(bare)
    if groups and _GROUP.sub("", bare).strip(" ;,"):
        raise ValueError(text)
    return [
        (left, [part.strip(" \"'") for part in re.split("[,;]", group)], right)
        for left, group, right in groups or [("[", bare, "]")]
    ]


def items(text: str) -> list[str | None]:
    """A list, which is `[a, "b, c"]` since GEXF 1.3. Before, bars, semicolons or commas came between the items."""
    text = text.strip()
    if text in ("", _EMPTY):
        return []
    if text[0] + text[-1] != "[]":
        return [item.strip() for item in text.split(next((mark for mark in "|;" if mark in text), ","))]
    inner, at, found = text[1:-1].strip(), 0, list[str | None]()
    while at < len(inner) and (match := _ITEM.match(inner, at)):
        at, bare = match.end(), match[3]
        if bare is None:
            found.append(re.sub(r"""\\([\\"'])""", r"\1", match[1] or match[2] or ""))
        else:
            found.append(None if bare.strip() == "null" else bare.strip())
    return found
