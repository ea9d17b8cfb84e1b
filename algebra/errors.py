"""The errors and the warning that users meet."""

import difflib
import sys
import warnings
from collections.abc import Iterable
from types import FrameType


class EvographError(Exception):
    """Base of every error that evograph raises on purpose."""


class QueryError(EvographError):
    """A call or an expression is wrong, whatever the data."""


class DataError(EvographError):
    """The data cannot be read, or a value cannot be computed from it."""


class EngineError(EvographError):
    """An engine cannot start, or failed while it ran."""


class LimitError(EvographError):
    """The work asked for is past a stated limit."""


class DataWarning(UserWarning):
    """Some of the input was dropped or cut; the message counts it."""


def unknown_message(kind: str, name: object, valid: Iterable[str]) -> str:
    """Say that `name` is not a known `kind`, and name the nearest valid one."""
    choices = list(valid)
    folded = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(name).lower(), folded, n=1, cutoff=0.5)
    hint = f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""
    listed = ", ".join(choices[:40]) + (", ..." if len(choices) > 40 else "")
    return f"Unknown {kind} {name!r}.{hint} Valid: {listed or 'none'}."


def unknown(kind: str, name: object, valid: Iterable[str]) -> QueryError:
    return QueryError(unknown_message(kind, name, valid))


def one_of(kind: str, name: object, valid: Iterable[str]) -> str:
    choices = list(valid)
    if not isinstance(name, str) or name not in choices:
        raise unknown(kind, name, choices)
    return name


def whole_number(what: str, value: object, least: int) -> int:
    if isinstance(value, bool) or not hasattr(value, "__index__") or int(value) < least:
        raise QueryError(f"{what} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def warn(message: str) -> None:
    """Issue a DataWarning that points at the user's own call."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").split(".")[0] == "evograph":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DataWarning, stacklevel=level)
