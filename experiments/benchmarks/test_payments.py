"""A rolling total over edges with keys, beside `degree()` on the same graph."""

import numpy as np
import pytest

import evograph as eg
from experiments import datasets
from experiments.benchmarks.test_sliding import fastest


def events(name):
    """src, dst and epoch seconds."""
    if name == "talk":
        table = eg.datasets.talk(0.2)
        return table["src"].to_numpy(), table["dst"].to_numpy(), table["t"].to_numpy() * 86_400
    if not datasets.real_file(name):
        pytest.skip(f"{name} is not below ${datasets.FOLDER_VARIABLE}")
    return np.loadtxt(datasets.real_file(name), np.int64).T.copy()


@pytest.mark.parametrize(
    ("name", "resolution"),
    [("sx-mathoverflow", "day"), ("sx-mathoverflow", "second"), ("email-eu-core", "day"), ("talk", "day")],
)
def test_a_rolling_total_costs_about_a_degree(name, resolution, pytestconfig, note):
    """Each event is a payment of a random amount with cents."""
    src, dst, time = events(name)
    amount = np.random.default_rng(0).lognormal(4, 1, len(src)).round(2)
    loaded = eg.read_edges({"src": src, "dst": dst, "time": time, "amount": amount}, key=True, resolution=resolution)
    recent, rounds = loaded.rolling("30 days"), pytestconfig.getoption("rounds")
    seconds, result = fastest(lambda: recent.aggregate("paid", "sum(edge.amount)").execute("local"), rounds)
    plain, rolled = (fastest(lambda: graph.degree().execute("local"), rounds)[0] for graph in (loaded, recent))  # noqa: B023
    ratios = f"over degree() {seconds / plain:.2f}, over the rolling degree {seconds / rolled:.2f}"
    note(f"{name} by {resolution}: {seconds:.3f} s; {ratios}")
    tick = 86_400 if resolution == "day" else 1
    last = result.graph.at(np.datetime64(int(time.max()), "s")).execute().vertices["paid"].drop_null().to_numpy()
    assert last.sum() == pytest.approx(amount[time // tick > (time.max() - 30 * 86_400) // tick].sum())
