"""Generated edge lists, for trying evograph out and for its benchmarks. The same arguments give the same rows."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from evograph.algebra.errors import DataError, QueryError, whole_number
from evograph.storage.writing import write_file

__all__ = ["churn", "growth", "payments", "sample_messages", "talk", "write_sample"]
_FOUNDERS = 10
_DAY = 86_400


def sample_messages(count: int = 60_000, people: int = 4_000) -> pa.Table:
    """Who wrote to whom from 2008 to 2015, in a community that grows and in which a few get most of the mail.

    The table has `count` rows among about so many `people`, with the columns `src`, `dst` and the date `time`.

    >>> eg.read_edges(eg.datasets.sample_messages(), resolution="month").statistics().snapshot_count
    96
    """
    count, random = whole_number("count", count, 0), np.random.default_rng(1)
    progress = np.sort(np.sqrt(random.random(count)))
    joined = np.maximum(20, whole_number("people", people, 1) * progress)
    return pa.table(
        {
            "src": (joined * random.random(count) ** 2).astype(np.int64),
            "dst": (joined * random.random(count) ** 4).astype(np.int64),
            "time": np.datetime64("2008-01-01") + (progress * 2922).astype("timedelta64[D]"),
        }
    )


def write_sample(path: str | os.PathLike[str]) -> None:
    """Write `sample_messages()` to `path`, as a CSV file. A file with other content is never replaced.

    >>> eg.datasets.write_sample("sample.csv")
    >>> eg.read_edges("sample.csv").resolution
    'day'
    """
    lines = (f"{row['src']},{row['dst']},{row['time']}\n" for row in sample_messages().to_pylist())
    content, target = "".join(["src,dst,time\n", *lines]), Path(path)
    try:
        if not target.exists():
            write_file(target, content)
        elif target.stat().st_size != len(content) or target.read_bytes() != content.encode():
            raise DataError(f"{target} exists and is not the sample, so it is left alone; choose another path.")
    except OSError as error:
        raise DataError(f"{target} cannot be written: {error.strerror}.") from None


def payments(count: int = 100_000, accounts: int = 5_000, planted: int = 30, seed: int = 1) -> pa.Table:
    """A log of `count` ordinary payments among so many `accounts` in 2024, in which some schemes are `planted`.

    The columns are `src`, `dst`, the timestamp `time`, `amount`, and `scheme`, which is NULL but for the payments of a
    scheme, where it is its kind and number, such as `"cycle 7"`. There are `planted` of each kind, among ordinary
    accounts. Each `seed` gives other rows.

    | Kind | Its payments, each of more than 5,000 |
    |---|---|
    | `cycle` | Go round three to five accounts within three days. Each is 1% to 5% less than the one before. |
    | `fan-in` | Come from three accounts to one within an hour. Each is from 9,000 to 9,999. |

    >>> log = eg.read_edges(eg.datasets.payments(1000, planted=2), key=True)
    >>> log.journeys(closed=True, max_hops=5, within="3 days", step="next.scheme = this.scheme", min_hops=3).count()
    2
    """
    count, accounts = whole_number("count", count, 0), whole_number("accounts", accounts, 5)
    random, year = np.random.default_rng(seed), 366 * _DAY
    src = (accounts * random.random(count) ** 2).astype(np.int64)
    dst = (src + 1 + (accounts - 1) * random.random(count)).astype(np.int64) % accounts
    ordinary = src, dst, random.integers(0, year, count), random.lognormal(5, 1.5, count), [None] * count
    parts: list[tuple[Any, ...]] = [ordinary]
    for number in range(whole_number("planted", planted, 0)):
        ring = random.choice(accounts, random.integers(3, 6), replace=False)
        times = random.integers(year - 3 * _DAY) + np.sort(random.choice(3 * _DAY, len(ring), replace=False))
        amounts = random.uniform(8_000, 50_000) * np.cumprod(random.uniform(0.951, 0.989, len(ring)))
        parts.append((ring, np.roll(ring, -1), times, amounts, [f"cycle {number}"] * len(ring)))
        *payers, payee = random.choice(accounts, 4, replace=False)
        times = random.integers(year - _DAY) + random.choice(_DAY // 24, 3, replace=False)
        parts.append(
            (np.array(payers), np.full(3, payee), times, random.uniform(9_000, 9_999, 3), [f"fan-in {number}"] * 3)
        )
    src, dst, seconds, amounts, schemes = (np.concatenate(column) for column in zip(*parts, strict=True))
    columns = [
        src,
        dst,
        np.datetime64("2024-01-01T00:00:00") + seconds,
        amounts.round(2),
        pa.array(schemes, pa.string()),
    ]
    return pa.table(columns, ["src", "dst", "time", "amount", "scheme"]).sort_by("time")


def talk(scale: float = 1.0, seed: int = 1) -> pa.Table:
    """A graph that changes completely at each step: `scale` times 10.7 million events, over 168 ticks.

    The columns are `src`, `dst` and `t`. Each `seed` gives other rows.

    >>> eg.read_edges(eg.datasets.talk(0.001)).statistics().evolution_rate < 0.1
    True
    """
    return _events(np.random.default_rng(seed), scale, rows=10_700_000, vertices=2_900_000, ticks=168)


def growth(scale: float = 1.0, seed: int = 1) -> pa.Table:
    """A graph that only grows: `scale` times 3 million events, over 72 ticks.

    The columns are `src`, `dst` and `t`. Each `seed` gives other rows.

    >>> eg.read_edges(eg.datasets.growth(0.001), duration="forever").statistics().evolution_rate > 0.9
    True
    """
    return _events(np.random.default_rng(seed), scale, rows=3_000_000, vertices=300_000, ticks=72)


def churn(scale: float = 1.0, seed: int = 1) -> pa.Table:
    """A graph that changes slowly: `scale` times 2 million edges that last about 60 of 500 ticks.

    The columns are `src`, `dst`, `t` and `until`. Each `seed` gives other rows.

    >>> eg.read_edges(eg.datasets.churn(0.001)).statistics().evolution_rate > 0.9
    True
    """
    random, ticks = np.random.default_rng(seed), 500
    births = _events(random, scale, rows=2_000_000, vertices=200_000, ticks=ticks)
    deaths = births["t"].to_numpy() + random.geometric(1 / 60, births.num_rows)
    return births.append_column("until", [deaths.clip(max=ticks)])


def _events(random: np.random.Generator, scale: float, *, rows: int, vertices: int, ticks: int) -> pa.Table:
    """Activity and population rise with time, and early vertices are the busiest. Ids say nothing of age."""
    if isinstance(scale, bool) or not isinstance(scale, int | float) or not 0 < scale < float("inf"):
        raise QueryError(f"scale is a positive number, not {scale!r}.")
    rows, vertices = int(scale * rows), int(scale * vertices)
    when = np.sort((np.sqrt(random.random(rows)) * ticks).astype(np.int64))
    present, ids = (vertices * ((when + 1) / ticks) ** 2).clip(min=_FOUNDERS), random.permutation(vertices + _FOUNDERS)
    src, dst = (ids.take((present * random.random(rows) ** skew).astype(np.int64)) for skew in (4, 1.3))
    return pa.table([src, dst, when], ["src", "dst", "t"])
