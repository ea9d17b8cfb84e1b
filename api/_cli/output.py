"""What `run` makes of a result. Options that do not go together are refused before any work."""

import argparse
from pathlib import Path
from typing import Literal

import pyarrow as pa

import evograph as eg
from evograph import _series, _sql, _tables
from evograph._plot import curves, drawing
from evograph.algebra import time
from evograph.algebra.errors import one_of
from evograph.algebra.schema import EDGES, RELATIONS, VERTICES, Relation, Schema
from evograph.engines import budget
from evograph.storage.sources import in_object_store
from evograph.storage.writing import written

Kind = Literal["preview", "table", "plot", "gexf", "archive"]
GEXF = (".gexf", ".gexf.gz")
_SUFFIXES: dict[Kind, tuple[str, ...]] = {"table": (".csv", ".parquet"), "plot": (".png", ".svg"), "gexf": GEXF}
# An archive of such a name would pass for something that it is not.
_OTHER_FORMATS = {
    "graph": "graphml gml gdf net paj dot gv mmd mtx edgelist edges adjlist el ncol lgl tlp gephi gpickle gt cyjs "
    "xgmml sif dl vna g6 s6 dgs leda dimacs cx ttl rdf nt",
    "picture": "svgz pdf jpg jpeg gif bmp tif tiff webp avif eps ps pgf html htm mp4 webm",
    "table": "json jsonl ndjson tsv txt xml yaml yml xls xlsx ods arrow feather ipc orc avro pq h5 hdf5 npy npz mat "
    "pkl pickle rds rdata duckdb sqlite",
    "compression": "gz tgz bz2 xz zst zip tar 7z",
}
_DOTS_PER_INCH = 150
# What --sql calls the answer of a query that gives a table.
_ROWS = "rows"


class Output:
    def __init__(self, arguments: argparse.Namespace) -> None:
        self._out: str = arguments.out or ""
        self._kind, self._format = _kind(self._out), Path(self._out).name.lower().rpartition(".")[2]
        self._overwrite, self._rows = arguments.overwrite, max(0, arguments.rows)
        self._appends = arguments.append
        self._combining = {"vertices": arguments.combine_vertices, "edges": arguments.combine_edges}
        self._storage_options = getattr(arguments, "storage_options", None) if in_object_store(self._out) else None
        self._sql, self._every = arguments.sql, arguments.every
        # On Spark the budget is a task's, and says nothing of this machine.
        self._memory = None if arguments.engine == "spark" else arguments.memory
        self._series = arguments.series or self._every is not None
        self._only = one_of("relation", arguments.only, RELATIONS) if arguments.only else None
        self._check_options()
        self._check_path()

    def _check_options(self) -> None:
        # A plot is over time already, so --series asks nothing more of it.
        for_tables = {"--sql": self._sql is not None, "--every": self._every is not None}
        for_tables["--series"] = self._series and self._kind != "plot"
        for option, is_given in for_tables.items():
            if is_given and self._kind not in ("preview", "table"):
                raise eg.QueryError(f"{option} gives a table, so --out must end in .csv or .parquet, not {self._out}.")
        if self._appends and (self._kind != "archive" or self._overwrite):
            raise eg.QueryError("--append adds to an archive, so give its folder as --out, and leave out --overwrite.")
        if any(self._combining.values()) and not self._appends:
            raise eg.QueryError("--combine-vertices and --combine-edges go with --append.")
        if self._only and self._kind in ("gexf", "archive"):
            raise eg.QueryError(f"{self._out} would hold both the vertices and the edges, so leave out --only.")
        if self._kind == "plot":
            if self._only == EDGES:
                raise eg.QueryError("A plot shows properties of the vertices, so leave out --only edges.")
            drawing.require_matplotlib()
        if self._every is not None:
            # The graph's resolution is not known yet, and the finest allows every unit.
            _series.step_size(self._every, time.UNITS[0])
        if self._sql is not None:
            _sql.check_syntax(self._sql)

    def _check_path(self) -> None:
        path = Path(self._out)
        if self._kind == "archive" and (path / "evograph.json").exists() and not (self._overwrite or self._appends):
            raise eg.DataError(f"{path} already holds an archive; pass --overwrite to replace it, or --append.")
        if self._kind not in _SUFFIXES:
            return
        if path.exists() and not (self._overwrite and path.is_file()):
            advice = "pass --overwrite to replace it." if path.is_file() else "choose another path."
            raise eg.DataError(f"{path} exists; {advice}")
        if not path.parent.is_dir():
            raise eg.DataError(f"{path} cannot be written: there is no folder {path.parent}.")

    def only(self, schema: Schema) -> str | None:
        """The one relation to compute, if one will do. Raises if a result of this schema cannot give the output."""
        size = None if self._every is None else _series.step_size(self._every, schema.resolution)
        if self._kind == "plot":
            curves.numeric_properties(schema)
        if self._sql is not None:
            needed = self._read_by_sql(schema)
        else:
            needed = {VERTICES} if self._series or self._kind in ("table", "plot") else set(RELATIONS)
        if size is not None:
            # Steps begin at the first tick of the whole result, and count all its changes.
            needed |= set(RELATIONS) if size.kind == "changes" else {VERTICES}
        return self._only or (needed.pop() if len(needed) == 1 else None)

    def _read_by_sql(self, schema: Schema) -> set[Relation]:
        tables = _sql.tables_read(self._sql, schema)
        if self._series and not any(table.is_series for table in tables.values()):
            option = "--series" if self._every is None else "--every"
            raise eg.QueryError(f"{option} applies to vertex_series and edge_series, and --sql reads neither.")
        for name, table in tables.items():
            if self._only not in (None, table.relation):
                raise eg.QueryError(f"--sql reads {name}, which --only {self._only} leaves out.")
        return {table.relation for table in tables.values()}

    def check_table(self, columns: pa.Schema) -> None:
        """Raises if a query that gives a table of these columns cannot give the output."""
        if self._kind not in ("preview", "table"):
            raise eg.QueryError(f"This query gives a table, so --out must end in .csv or .parquet, not {self._out}.")
        if self._series:
            option = "--series" if self._every is None else "--every"
            raise eg.QueryError(f"{option} applies to a graph's periods, and this query gives a table.")
        if self._sql is not None:
            _sql.check_over(self._sql, _ROWS, columns)

    def deliver_table(self, table: pa.Table, zone: str) -> str:
        """Returns what to print."""
        if self._sql is not None:
            table = _sql.select(self._sql, {_ROWS: table}, zone, budget.stated(self._memory))
        if self._kind == "preview":
            return _tables.preview(_ROWS if self._sql is None else "sql", table.slice(0, self._rows), table.num_rows)
        self._write(table)
        return f"Wrote {table.num_rows:,} rows to {self._out}"

    def deliver(self, result: eg.Result) -> str:
        """Returns what to print."""
        match self._kind:
            case "archive" if self._appends:
                if result.append_to(self._out, **self._combining, storage_options=self._storage_options):
                    return f"Appended to the archive {self._out}"
                return f"Nothing new for the archive {self._out}: it has had this result, or that has no rows"
            case "archive":
                result.write_parquet(self._out, self._overwrite, storage_options=self._storage_options)
                return f"Wrote the archive {self._out}"
            case "gexf":
                result.write_gexf(Path(self._out), overwrite=self._overwrite)
                return f"Wrote {self._out}"
            case "plot":
                figure = result.plot(ax=drawing.new_axes(shown=False)).figure
                with written(self._out) as file:
                    figure.savefig(file, format=self._format, dpi=_DOTS_PER_INCH)
                return f"Wrote the plot {self._out}"
            case "table":
                return self._save(*self._table(result))
        if self._series or self._sql is not None:
            name, table = self._table(result)
            return _tables.preview(name, table.slice(0, self._rows), table.num_rows)
        previews = [result._preview(r, self._rows, fetch=True) for r in RELATIONS if self._only in (None, r)]
        return "\n\n".join([*previews, "Rows are periods. For a row per step of time, pass --series."])

    def _table(self, result: eg.Result) -> tuple[str, pa.Table]:
        if self._sql is not None:
            return "sql", result._select(self._sql, self._every)
        relation: Relation = EDGES if self._only == EDGES else VERTICES
        [name] = (name for name, table in _sql.TABLES.items() if table == (relation, self._series))
        return name, result.series(self._every, relation) if self._series else result._table(relation)

    def _write(self, table: pa.Table) -> None:
        from pyarrow import parquet

        write = _tables.write_csv if self._format == "csv" else parquet.write_table
        try:
            with written(self._out) as file:
                write(table, file)
        except (pa.ArrowNotImplementedError, pa.ArrowInvalid) as error:
            raise eg.DataError(f"{self._out} cannot hold one of the columns ({error}). Cast it to text.") from None

    def _save(self, name: str, table: pa.Table) -> str:
        self._write(table)
        if self._sql is not None:
            return f"Wrote {table.num_rows:,} rows to {self._out}"
        other = " (--only edges writes the edges" + ", and a folder holds both" * (not self._series) + ")"
        return f"Wrote {table.num_rows:,} rows of {name} to {self._out}{other * (not self._only)}"


def _kind(out: str) -> Kind:
    if not out:
        return "preview"
    path = Path(out)
    for kind, suffixes in _SUFFIXES.items():
        if path.name.lower().endswith(suffixes):
            return kind
    for family, others in _OTHER_FORMATS.items():
        if path.suffix.lower()[1:] in others.split():
            raise eg.QueryError(
                f"--out writes .csv, .parquet, .gexf, .png, .svg or a folder, not the {family} format {path.suffix}."
            )
    return "archive"
