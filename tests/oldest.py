"""Prints the oldest version that pyproject.toml allows of each library, as constraints for pip."""

import re
import tomllib
from pathlib import Path


def bounds():
    """For each library that users get, its lower bound, and its upper one or None."""
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    extras = (needs for extra, needs in project["optional-dependencies"].items() if extra != "dev")
    needs = [*project["dependencies"], *(need for each in extras for need in each)]
    matches = (re.fullmatch(r"([\w-]+)>=([\d.]+)(?:,<([\d.]+))?", need) for need in needs)
    return {match[1]: (match[2], match[3]) for match in matches if match}


if __name__ == "__main__":
    print("\n".join(f"{library}=={oldest}" for library, (oldest, _) in bounds().items()))
