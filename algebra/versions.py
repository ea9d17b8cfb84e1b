"""The versions of other libraries that evograph works with. A test holds these equal to pyproject.toml's."""

import re

from evograph.algebra.errors import EngineError

# The oldest, and the first that is too new, if one is known to be.
SUPPORTED: dict[str, tuple[str, str | None]] = {
    "duckdb": ("2.0", None),
    "numba": ("0.61", "0.69"),
    "numpy": ("2.0", None),
    "pyarrow": ("22", None),
    "pyspark": ("4.0", "5"),
    "sqlglot": ("30", "31"),
}


def _numbers(version: str) -> tuple[int, ...]:
    return tuple(map(int, [*re.findall(r"\d+", version), 0, 0, 0][:3]))


def at_least(version: str, wanted: str) -> bool:
    return _numbers(version) >= _numbers(wanted)


def problem(library: str, version: str, what: str | None = None) -> str | None:
    """Why this version will not do, if it will not. `what` names the thing found, if that is not the library."""
    oldest, too_new = SUPPORTED[library]
    if at_least(version, oldest) and not (too_new and at_least(version, too_new)):
        return None
    wanted = f">={oldest}" + (f",<{too_new}" if too_new else "")
    advice = "Use a server of such a version." if what else f"Run: pip install '{library}{wanted}'"
    return f"evograph needs {what or library} {wanted}, and found {version}. {advice}"


def require(library: str, version: str, what: str | None = None) -> None:
    if message := problem(library, version, what):
        raise EngineError(message)
