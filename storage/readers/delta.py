"""The rows that a Delta table's log says it has, by the library deltalake."""

import tempfile
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pyarrow as pa

from evograph.storage import diagnose
from evograph.storage.readers.arrow_tables import typed
from evograph.storage.readers.raw import Raw
from evograph.storage.sources import DELTA_LOG, File

DELTA = "a Delta table"


def read_delta(file: File) -> Raw:
    """By a query, since `to_pyarrow_table` refuses deletion vectors and renamed columns."""
    deltalake = diagnose.imported("deltalake", f"the Delta table {file.path}", "delta")
    with diagnose.reading(file.path, "is a Delta table that cannot be read"), tempfile.TemporaryDirectory() as copy:
        table = _fetched(deltalake, file, Path(copy)) if file.store else deltalake.DeltaTable(Path(file.path))
        rows = pa.table(deltalake.QueryBuilder().register("source", table).execute("SELECT * FROM source"))
    return typed(rows, file.path, DELTA)


def _fetched(deltalake: Any, file: File, copy: Path) -> Any:
    """The log and the files that count, on this machine. So `storage_options` mean the same as for any other file."""
    root = file.store.info(file.path)["name"].rstrip("/")
    names = {name.removeprefix(f"{root}/") for name in file.store.find(root) if not name.endswith("/")}
    names = {name for name in names if ".." not in name.split("/") and not name.startswith("/")}

    def fetch(wanted: set[str]) -> None:
        for name in wanted:
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            file.store.get_file(f"{root}/{name}", str(copy / name))

    fetch({name for name in names if name.startswith(DELTA_LOG) or not name.endswith((".parquet", ".crc"))})
    table = deltalake.DeltaTable(copy)
    fetch(names & set(map(unquote, pa.table(table.get_add_actions())["path"].to_pylist())))
    return table
