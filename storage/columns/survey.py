"""One look at every row, before any is converted, so that a batch's content never decides alone."""

import itertools
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from evograph.engines.arrays import Column, numbers
from evograph.engines.local import LocalEngine
from evograph.storage.readers.raw import ROW
from evograph.storage.stores import EngineContext, given

Facts = dict[str, Any]
# From one batch of a column to its facts, and to what was parsed on the way, if that is of use.
Look = Callable[[Column], tuple[Facts, Any]]
# By a name of the caller's: the column's position, and the look at it.
Looks = Mapping[str, tuple[int, Look]]


@dataclass(frozen=True)
class Survey:
    rows: Any
    facts: Sequence[Mapping[str, Facts]]
    # On this machine: each batch with what was parsed of it, so that no text is parsed twice.
    batches: Sequence[tuple[pa.Table, Mapping[str, Any]]] | None = None

    def of(self, name: str) -> list[Facts]:
        return [batch[name] for batch in self.facts if name in batch]


def survey(context: EngineContext, rows: Any, looks: Looks) -> Survey:
    if not looks:
        return Survey(rows, [])
    if isinstance(context.engine, LocalEngine):
        batches = context.engine.batches(rows)
        facts, parsed = zip(*context.engine.each(partial(_look, looks), batches), strict=True)
        return Survey(rows, facts, list(zip(batches, parsed, strict=True)))
    found = context.gather(given(rows), partial(_facts, looks))
    # Messages quote the first example, and Spark reads files in an order of its own.
    return Survey(rows, [json.loads(row["facts"]) for row in sorted(found, key=lambda row: row[ROW])])


def _look(looks: Looks, table: pa.Table) -> tuple[dict[str, Facts], dict[str, Any]]:
    found = {name: look(table[at]) for name, (at, look) in looks.items()}
    return {name: facts for name, (facts, _) in found.items()}, {name: parsed for name, (_, parsed) in found.items()}


def _facts(looks: Looks, table: pa.Table) -> pa.Table:
    """A row for each run of consecutive rows, which Spark may have joined from several files."""
    numbering = numbers(table[ROW]) if ROW in table.column_names and table.num_rows else np.zeros(1, np.int64)
    heads = [0, *(np.flatnonzero(np.diff(numbering) != 1) + 1).tolist()]
    runs = (table[start:end] for start, end in itertools.pairwise([*heads, table.num_rows]))
    return pa.table({"facts": [json.dumps(_look(looks, run)[0]) for run in runs], ROW: numbering[heads]})
