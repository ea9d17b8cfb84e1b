"""A cost model as plain numbers: for each physical method, a non-negative weight per work term."""

import functools
import json
import math
import operator
import os
import statistics
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from importlib import resources
from pathlib import Path
from typing import Any

from evograph.algebra.errors import DataError
from evograph.physical_ops.work import Terms

FORMAT, VERSION = "evograph-cost-model", 1
Weights = Mapping[str, Mapping[str, float]]
# The weights under this name serve any method or term that has none of its own.
POOLED = "*"
# No machine does these for less. A fit can give one of them all the weight of another that went with it in training,
# and a plan that visits each edge in each of a million snapshots would then seem free.
_VISITS = "edge_visits", "vertex_visits", "weighted_visits", "rebuilt_cells", "wedges", "compared", "runs", "matches"
_ROWS = "vertex", "edge", "joined", "swept", "counted", "grouped", "unpacked", "state", "clipped"
LEAST_SECONDS = dict.fromkeys([*_VISITS, *(f"{kind}_rows" for kind in _ROWS), "rows_files"], 2e-10)


@dataclass(frozen=True)
class CostModel:
    engine: str
    description: str
    seconds: Weights
    bytes: Weights
    _by_method: dict[str, tuple[Terms, Terms]] = field(default_factory=dict, init=False, repr=False, compare=False)

    def predict_seconds(self, method: str, terms: Terms) -> float:
        """The time that a step of the method with this key takes for that work."""
        return _dot(self._whole(method)[0], terms)

    def predict_bytes(self, method: str, terms: Terms) -> float:
        """The memory that the step takes beyond its inputs."""
        return _dot(self._whole(method)[1], terms)

    def completed_by(self, other: "CostModel") -> "CostModel":
        """With `other`'s weights for the methods and terms that this model lacks, scaled to this model's machine.

        The scale is the median ratio of the times that both have.
        """
        ratios = [
            weight / other.seconds[method][term]
            for method, terms in self.seconds.items()
            for term, weight in terms.items()
            if weight and other.seconds.get(method, {}).get(term)
        ]
        seconds = _completed(self.seconds, other.seconds, statistics.median(ratios or [1.0]))
        return replace(self, seconds=seconds, bytes=_completed(self.bytes, other.bytes, 1.0))

    def _whole(self, method: str) -> tuple[Terms, Terms]:
        """Its weights for seconds and for bytes, for any term."""
        if method not in self._by_method:
            seconds, memory = (
                defaultdict(float, {**each.get(POOLED, {}), **each.get(method, {})})
                for each in (self.seconds, self.bytes)
            )
            seconds |= {term: max(least, seconds[term]) for term, least in LEAST_SECONDS.items()}
            self._by_method[method] = seconds, memory
        return self._by_method[method]

    def to_json(self) -> str:
        header = {"format": FORMAT, "version": VERSION, "engine": self.engine, "description": self.description}
        return json.dumps({**header, "seconds": self.seconds, "bytes": self.bytes}, indent=1, sort_keys=True) + "\n"

    @staticmethod
    def from_json(text: str, origin: str) -> "CostModel":
        advice = "Run `evograph calibrate` again, or delete the file to use the shipped model."
        try:
            data = json.loads(text)
            if data["format"] != FORMAT:
                raise ValueError("it is some other JSON")
            if data["version"] > VERSION:
                raise DataError(f"{origin} is a version {data['version']} cost model; upgrade evograph. {advice}")
            return CostModel(
                data["engine"], str(data["description"]), _weights(data["seconds"]), _weights(data["bytes"])
            )
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise DataError(f"{origin} is not a whole cost model ({error}). {advice}") from None


def _weights(data: Any) -> Weights:
    weights = {method: {term: float(weight) for term, weight in terms.items()} for method, terms in data.items()}
    if not all(0 <= weight < math.inf for terms in weights.values() for weight in terms.values()):
        raise ValueError("a weight is negative or not finite")
    return weights


def _completed(own: Weights, other: Weights, scale: float) -> Weights:
    scaled = {method: {term: scale * weight for term, weight in terms.items()} for method, terms in other.items()}
    return {method: {**scaled.get(method, {}), **own.get(method, {})} for method in {*own, *scaled}}


def _dot(weights: Terms, terms: Terms) -> float:
    total: float = sum(map(operator.mul, map(weights.__getitem__, terms), terms.values()), 0.0)
    return total


def calibrated_path(engine: str) -> Path:
    home = os.environ.get("EVOGRAPH_HOME") or Path(
        os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config", "evograph"
    )
    return Path(home, f"cost-model-{engine}.json")


def current(engine: str) -> CostModel:
    """The model that `evograph calibrate` left for this engine, or else the shipped one."""
    path = calibrated_path(engine)
    try:
        return _calibrated(engine, path, path.stat().st_mtime_ns)
    except (FileNotFoundError, NotADirectoryError):
        return shipped(engine)
    except OSError as error:
        raise DataError(f"The cost model {path} cannot be read: {error.strerror}.") from None


@functools.lru_cache(maxsize=8)
def _calibrated(engine: str, path: Path, _modified: int) -> CostModel:
    return CostModel.from_json(path.read_text("utf-8", errors="replace"), str(path)).completed_by(shipped(engine))


@functools.cache
def shipped(engine: str) -> CostModel:
    file = resources.files(__package__) / "data" / f"model-{engine}.json"
    return CostModel.from_json(file.read_text("utf-8"), str(file))
