"""The graphs that the experiments run on. None of them is among the cost model's training graphs."""

import importlib.util
import os
from collections.abc import Callable
from pathlib import Path

import pyarrow as pa
from pyarrow import csv

import evograph as eg

SHARED = Path(os.environ.get("EVOGRAPH_SHARED", Path(__file__).parents[2] / "shared"))


def data(name: str) -> Path:
    return SHARED / "data" / name


def generated(shape: str, scale: float = 1.0) -> pa.Table:
    """talk, growth or churn."""
    spec = importlib.util.spec_from_file_location("make_graph", SHARED / "bench" / "make_graph.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module.make_graph(shape, scale)


def citations() -> pa.Table:
    """cit-hepth, each citation dated by the citing paper's id, which is YYMMNNN."""
    parsing = csv.ParseOptions(delimiter="\t")
    table = csv.read_csv(
        data("cit-hepth/cit-HepTh.txt.gz"), csv.ReadOptions(skip_rows=4, column_names=["src", "dst"]), parsing
    )
    citing = table["src"].to_numpy()
    months = ((citing // 100_000 + 10) % 100 + 20) * 12 + citing // 1000 % 100 - 1
    return table.append_column("time", pa.array(months.astype("datetime64[M]").astype("datetime64[D]")))


def _monthly_links() -> eg.TGraph:
    months = (
        eg.read_snapshots(data("facebook-wosn-monthly"), "month", others="drop").execute("local", only="edges").edges
    )
    return eg.read_edges(
        months.select(["src", "dst", "valid_from"]), time="valid_from", duration="forever", resolution="month"
    )


REAL: dict[str, Callable[[], eg.TGraph]] = {
    "wiki-talk-lv": lambda: eg.read_edges(data("wiki-talk-lv/out.wiki_talk_lv.gz"), resolution="month"),
    "sx-mathoverflow": lambda: eg.read_edges(data("sx-mathoverflow/sx-mathoverflow.txt.gz"), resolution="week"),
    "email-eu-core": lambda: eg.read_edges(data("email-eu-core-temporal/*.gz"), resolution="day", duration=14),
    "collegemsg": lambda: eg.read_edges(data("collegemsg/CollegeMsg.txt.gz"), resolution="hour", duration=72),
    "bitcoin-otc": lambda: eg.read_edges(data("bitcoin-otc/*.gz"), resolution="week", duration="forever"),
    "cit-hepth": lambda: eg.read_edges(citations(), resolution="month", duration="forever"),
    "facebook-wosn": _monthly_links,
    "sp-workplace": lambda: eg.read_edges(
        data("sp-workplace-2015/*tij*"), src=1, dst=2, time=0, resolution="minute", duration=240, directed=False
    ),
    "as-733": lambda: eg.read_snapshots(data("as-733/as-733.tar.xz"), "day", directed=False).execute("local").graph,
}
GENERATED: dict[str, Callable[[float], eg.TGraph]] = {
    "talk": lambda scale: eg.read_edges(generated("talk", scale), time="t"),
    "growth": lambda scale: eg.read_edges(generated("growth", scale), time="t", duration="forever"),
    "churn": lambda scale: eg.read_edges(generated("churn", scale), start="t", end="until"),
}
