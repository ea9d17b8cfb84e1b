"""Questions as a user first writes them, beside an expert's spelling; and each costed choice, taken both ways.

`python -m experiments.harness.questions` runs them on sx-mathoverflow by day, or else on a generated graph.
"""

import argparse
import time
from dataclasses import dataclass, field, replace

import numpy as np

import evograph as eg
from evograph._calibration.measure import peak_growth
from evograph._cli.query import apply_query
from evograph.algebra.together import Together
from evograph.engines import jit, kept
from evograph.planner import choose, ideas
from evograph.planner.physical import signature
from experiments import datasets
from experiments.harness.report import markdown
from experiments.harness.workload import Axis


@dataclass(frozen=True)
class Question:
    """`$v` is an ordinary vertex, `$leaf` one with a single edge, and `$first`, `$early` and `$late` are days."""

    name: str
    graph: str
    plain: str
    expert: str = ""
    # The expert's options of `execute`, and the relations on which the two agree.
    options: dict = field(default_factory=dict)
    only: str | None = None


AT_V, IS_V = 'filter_edges("src = $v OR dst = $v")', 'filter_vertices("id = $v")'
AROUND_V = 'subgraph("(a)-[e]-(b)", "b", "a.id = $v OR b.id = $v")'
MEAN, DOWNHILL = 'aggregate("a", "avg(neighbor.degree)")', 'filter_edges("src.degree > dst.degree")'
RANK, PATH = "pagerank(iterations=10)", '"(a)-[e]->(b)-[f]->(c)"'
TRIANGLE = 'filter_edges("src <> dst").subgraph("(a)-[x]-(b)-[y]-(c)-[z]-(a)", "a")'
WEEKLY = 'window(7, vertices={"p": "avg(pagerank)"}'
ROUND = 'pregel("m", "degree", "max(neighbor.m)", "greatest(m, message)", "both", None, 1)'
LATELY = f"slice($late).{RANK}"
BIG = 'map_vertices(big="degree > 100")'
QUESTIONS = [
    Question("A vertex's degree", "lasting", f"degree().{IS_V}", f"{AT_V}.degree().{IS_V}"),
    Question("Its neighbours' mean degree", "lasting", f"degree().{MEAN}.{IS_V}", f"degree().{AT_V}.{MEAN}.{IS_V}"),
    Question("Its clustering", "lasting", f"clustering().{IS_V}", f"{AROUND_V}.clustering().{IS_V}"),
    Question("Its busiest neighbour", "lasting", f"degree().{ROUND}.{IS_V}", f"degree().{AT_V}.{ROUND}.{IS_V}"),
    Question("Its monthly degree", "events", f"rolling(30).degree().{IS_V}", f"{AT_V}.rolling(30).degree().{IS_V}"),
    Question(
        "Its new links", "lasting", f'difference(g.shift(30), of="edges").degree().{IS_V}',
        f'{AT_V}.difference(g.{AT_V}.shift(30), of="edges").degree().{IS_V}',
    ),
    Question(
        "A team's neighbours", "lasting", f'map_vertices(t="id % 2000").degree().{MEAN}.filter_vertices("t = 7")',
        f'map_vertices(t="id % 2000").degree().filter_edges("dst % 2000 = 7").{MEAN}.filter_vertices("t = 7")',
    ),
    Question(
        "Where its paths lead", "lasting", f'create_edges({PATH}, "a", "c").filter_edges("src = $v")',
        f'create_edges({PATH}, "a", "c", "a.id = $v")',
    ),
    Question(
        "When it is in a path", "lasting", f'subgraph({PATH}, "a").{IS_V}', f'subgraph({PATH}, "a", "a.id = $v")'
    ),
    Question(
        "Its messages by month", "keyed", 'window(30).merge_edges(edges={"n": "count(*)"}).filter_edges("src = $v")',
        'filter_edges("src = $v").window(30).merge_edges(edges={"n": "count(*)"})',
    ),
    Question(
        "One group", "lasting",
        'map_vertices(t="id % 50").group_by("t", edges={"n": "count(*)"}).filter_vertices("t = 7")',
        'filter_vertices("id % 50 = 7").map_vertices(t="id % 50").group_by("t", edges={"n": "count(*)"})',
    ),
    Question("Vertices in a triangle", "lasting", TRIANGLE,
        'filter_edges("src <> dst").triangles().filter_vertices("triangles > 0").select_vertices()'),
    Question(
        "A week's mean PageRank", "lasting", f"{RANK}.{WEEKLY}).at($late)", f"{RANK}.{WEEKLY}, origin=$first).at($late)"
    ),
    Question(
        "PageRank, then and now", "lasting", f"{RANK}.compare($early, $late)",
        f"at($early).union(g.at($late)).{RANK}.compare($early, $late)",
    ),
    Question("Cores on one day", "lasting", "core_numbers().at($late)", "at($late).core_numbers()"),
    Question(
        "The largest component, lately", "events", 'expanding().summarize("largest_component").slice($late)',
        'expanding().slice($late).summarize("largest_component")',
    ),
    Question(
        "Early communities, tracked", "events", 'window(30).communities().track("community").slice(None, $early)',
        'window(30, origin=$first).slice(None, $early).communities().track("community")',
    ),
    Question(
        "An analytic that is not read", "lasting", 'betweenness().degree().select_vertices("degree")', "degree()"
    ),
    Question(
        "Who is one hop away", "lasting", 'shortest_paths($v, direction="both").filter_vertices("distance <= 1")',
        f'{AROUND_V}.shortest_paths($v, direction="both")', only="vertices",
    ),
    Question("The ten most central", "lasting", f'{LATELY}.top_vertices(10, "pagerank")',
        options={"memory": "500MB"}),
    Question("The greatest PageRank", "lasting", f'{LATELY}.summarize(vertices={{"top": "max(pagerank)"}})',
        options={"memory": "500MB"}),
    Question("Edges that lead downhill", "lasting", f'degree().{DOWNHILL}.degree("e")', options={"memory": "2GB"}),
    Question(
        "One vertex's such edges", "lasting", f'degree().filter_edges("src = $v").{DOWNHILL}.degree("e")',
        options={"rewrite": False},
    ),
    Question(
        "Edges from hubs", "lasting", 'degree().filter_edges("src.degree > 100")',
        f'degree().{BIG}.filter_edges("src.big")', only="edges",
    ),
    Question(
        "Hubs among the neighbours", "lasting",
        'degree().aggregate("n", "count(*)", where="neighbor.degree > 100").select_vertices("n")',
        f'degree().{BIG}.aggregate("n", "count(*)", where="neighbor.big").select_vertices("n")',
    ),
]  # fmt: skip
# For each costed idea, a query on which it should win and one on which it should lose.
CHOICES = [
    (ideas.VERTICES_IN_DEMAND, "lasting", f"degree().{MEAN}.{IS_V}"),
    (ideas.VERTICES_IN_DEMAND, "lasting", 'degree().triangles().filter_vertices("id % 10 > 0")'),
    (ideas.PIPELINES, "lasting", f'degree().{DOWNHILL}.degree("e")'),
    (ideas.PIPELINES, "lasting", "degree().triangles()"),
    (ideas.MULTIWAY, "lasting", f'filter_vertices("id % 2 = 0").{TRIANGLE}'),
    (
        ideas.MULTIWAY,
        "lasting",
        'create_edges("(t)-->(a)-->(b)-->(c); (a)-->(c)", "t", "c", "t.id = $leaf", {"n": "count(*)"})',
    ),
    (ideas.SHARING, "lasting", [f'{LATELY}.filter_vertices("pagerank > 0.00{n}").summarize()' for n in "12345"]),
    (ideas.SHARING, "lasting", [f'degree().{MEAN}.filter_vertices("id = {each}")' for each in ("$v", "$leaf")]),
]


class Graphs:
    """One log of events, loaded in the three ways that the questions name."""

    def __init__(self, source, **options) -> None:
        ways = {"events": {}, "lasting": {"duration": "forever"}, "keyed": {"key": True}}
        self._graphs = {name: eg.read_edges(source, **options, **own) for name, own in ways.items()}
        events = self._graphs["events"]
        ids, counts = np.unique(events.execute(only="edges").edges["src"].to_numpy(), return_counts=True)
        axis, by_edges = Axis(events), ids[np.argsort(counts, kind="stable")]
        self._values = {
            # Nine in ten senders have fewer edges.
            "$v": by_edges[len(ids) * 9 // 10],
            "$leaf": by_edges[0],
            "$first": axis.at(0),
            "$early": axis.at(0.3),
            "$late": axis.at(0.9),
        }

    def query(self, graph: str, text: str) -> eg.TGraph:
        for name, value in self._values.items():
            text = text.replace(name, str(value))
        return apply_query(self._graphs[graph], text)


def _race(runs, repeats: int) -> list[float]:
    """The least seconds of each, planning included. They take turns, after a run that loads the kernels."""
    times = [[] for _ in runs]
    for _ in range(1 + repeats):
        for run, own in zip(runs, times, strict=True):
            started = time.perf_counter()
            run()
            own.append(time.perf_counter() - started)
    return [min(own[1:]) for own in times]


def question_row(graphs: Graphs, question: Question, repeats: int) -> list:
    plain, expert = (graphs.query(question.graph, text or question.plain) for text in (question.plain, question.expert))
    runs = [
        lambda: plain.execute("local", only=question.only),
        lambda: expert.execute("local", only=question.only, **question.options),
    ]
    ours, theirs = _race(runs, repeats)
    is_met = ours <= max(2 * theirs, theirs + 0.1)
    megabytes = f"{peak_growth(runs[0]) / 1e6:.0f}"
    return [question.name, f"{ours:.3f}", f"{theirs:.3f}", f"{ours / theirs:.2f}", megabytes, "yes" if is_met else "NO"]


def choice_row(graphs: Graphs, idea: str, graph: str, text: str | list[str], repeats: int) -> list:
    """Several texts are run together."""
    options = choose.Options.checked("local", None, True, None, None, False)
    if isinstance(text, str):
        node, shown = graphs.query(graph, text)._node, f"`{text}`"
    else:
        node = Together(tuple(graphs.query(graph, each)._node for each in text), (options.wanted,) * len(text))
        shown = f"{len(text)} such as `{text[0]}`"
    ways = [ideas.Overruled(insists=frozenset([idea])), ideas.Overruled(without=frozenset([idea])), ideas.Overruled()]
    plannings = [choose.plan(node, replace(options, overruled=way)) for way in ways]
    using, without, chosen = (signature(each.best) for each in plannings)
    plans = {signature(each.best): eg.Plan(each, each.best) for each in plannings}
    seconds = dict(zip(plans, _race([each.execute for each in plans.values()], repeats), strict=True))
    taken = {using: "with", without: "without"}.get(chosen, f"in part, {seconds[chosen]:.3f} s")
    # As a ratio, it is nearer to the faster of the two.
    is_right = seconds[chosen] ** 2 < seconds[using] * seconds[without]
    times = [f"{seconds[using]:.3f}", f"{seconds[without]:.3f}", f"{seconds[without] / seconds[using]:.2f}"]
    return [idea, shown, *times, taken, "yes" if is_right else "NO"]


@kept.switched_off()
def main(argv=None) -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.harness.questions", description=__doc__)
    parser.add_argument("--only", default="", help="just the questions and the ideas whose names have this text")
    parser.add_argument("--repeats", type=int, default=2, help="runs of each spelling, of which the fastest counts")
    arguments = parser.parse_args(argv)
    jit.compile_from_now_on()
    path = datasets.real_file("sx-mathoverflow")
    graphs = Graphs(path, resolution="day") if path else Graphs(datasets.generated("growth", 0.1), time="t")
    print(markdown(["question", "plain, s", "expert, s", "ratio", "plain, MB", "within 2 times or 0.1 s"], []))
    for question in (each for each in QUESTIONS if arguments.only in each.name):
        print("|", " | ".join(question_row(graphs, question, arguments.repeats)), "|", flush=True)
    print("\n" + markdown(["idea", "query", "with, s", "without, s", "gain", "chosen", "right"], []))
    for choice in (each for each in CHOICES if arguments.only in each[0]):
        print("|", " | ".join(choice_row(graphs, *choice, arguments.repeats)), "|", flush=True)


if __name__ == "__main__":
    main()
