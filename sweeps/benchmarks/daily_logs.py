"""A year's call log in daily files, read by this checkout and by the last release.

The log is made up. It has 27 queues, and a date and a time column for each moment. Each reading
is a process of its own, and is timed by the processor time that it uses.
"""

import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from sweeps.benchmarks.released import LAST, python, speedup
from sweeps.benchmarks.timing import Row, peak_memory

FILES, CALLS_A_DAY = 300, 5000
QUEUES = [f"queue {number}" for number in range(27)]
COLUMNS = {  # which the release must be told
    "date": "date_received_date",
    "arrival": "date_received_heure",
    "answered_at": "answered_heure",
    "ended_at": "hangup_heure",
    "agent": "agent_number",
}


def run(quick: bool) -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        write_days(Path(folder), FILES // 10 if quick else FILES)
        before, now = (
            json.loads(python("-m", __spec__.name, folder, released=x)) for x in (LAST, None)
        )
    assert before["totals"] == now["totals"]
    name, memory = f"reading {now['totals'][0]:,} calls in daily files", now["memory"] / 1e9
    return [
        speedup(name, before["seconds"], now["seconds"], least=3),
        Row(f"{name}: peak memory", f"{memory:.2f} GB", "at most 1 GB", memory <= 1),
    ]


def write_days(folder: Path, count: int) -> None:
    random = np.random.default_rng(0)
    clocks = np.array([f"{s // 3600:02}:{s // 60 % 60:02}:{s % 60:02}" for s in range(86400)])
    for day in np.datetime64("2025-01-01") + np.arange(count):
        arrival = np.sort(random.integers(7 * 3600, 21 * 3600, CALLS_A_DAY))
        answer = arrival + 1 + random.exponential(50, CALLS_A_DAY).astype(int)
        served = random.random(CALLS_A_DAY) < 0.85
        end = answer + served * (1 + random.exponential(240, CALLS_A_DAY).astype(int))
        table = {
            "date_received_date": str(day),
            "date_received_heure": clocks[arrival],
            "queue": random.choice(QUEUES, CALLS_A_DAY),
            "agent_number": np.where(served, random.integers(1, 80, CALLS_A_DAY), np.nan),
            "answered_date": np.where(served, str(day), ""),
            "answered_heure": np.where(served, clocks[answer], ""),
            "hangup_heure": clocks[end],
        }
        pd.DataFrame(table).to_csv(folder / f"{day}.csv")


def _measure(folder: str) -> dict:
    from qbdjax import read_calls

    start = time.process_time()
    calls = read_calls(sorted(Path(folder).iterdir()), columns=COLUMNS, queue=QUEUES)
    seconds = time.process_time() - start
    totals = [
        calls.sizes["call"],
        *(float(calls[x].sum()) for x in ("outcome", "wait", "handle_time")),
    ]
    return {"seconds": seconds, "memory": peak_memory(), "totals": totals}


if __name__ == "__main__":
    print(json.dumps(_measure(sys.argv[1])))
