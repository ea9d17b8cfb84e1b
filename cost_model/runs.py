"""Measured runs as JSON Lines: a header, and then one observation to a line."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import resources
from importlib.resources.abc import Traversable
from pathlib import Path

from evograph.algebra.errors import DataError
from evograph.physical_ops.work import Terms
from evograph.storage.writing import write_file

FORMAT, VERSION = "evograph-runs", 1


@dataclass(frozen=True)
class Observation:
    """Steps that were timed together: one on the local engine, and a whole plan on Spark, which fuses them."""

    graph: str
    steps: Sequence[tuple[str, Terms]]
    seconds: float
    bytes: float | None = None


@dataclass(frozen=True)
class Runs:
    engine: str
    machine: str
    observations: Sequence[Observation]

    def write(self, path: Path) -> None:
        header = {"format": FORMAT, "version": VERSION, "engine": self.engine, "machine": self.machine}
        lines = (json.dumps(line, separators=(",", ":")) for line in (header, *map(vars, self.observations)))
        write_file(path, "\n".join(lines) + "\n")

    @staticmethod
    def shipped(engine: str) -> "Runs":
        return Runs.read(resources.files(__package__) / "data" / f"runs-{engine}.jsonl")

    @staticmethod
    def read(path: Traversable) -> "Runs":
        header, *lines = map(json.loads, path.read_text("utf-8").splitlines())
        if header.get("format") != FORMAT or header["version"] > VERSION:
            raise DataError(f"{path} does not hold measured runs of version {VERSION} or earlier.")
        return Runs(header["engine"], header["machine"], [Observation(**line) for line in lines])


def rounded(amount: float) -> float:
    return float(f"{amount:.4g}")
