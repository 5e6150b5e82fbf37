"""Time and memory of reading a call log, and how they grow when it is ten times as long.

The logs are made up; the shorter one in the bank's layout is as long as its four months. Each
reading is a process of its own, so that its peak memory is its own, less what the imports take.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from sweeps.benchmarks.streaming import _peak_memory
from sweeps.benchmarks.timing import ROOT, Row

BANK_CALLS = 135_780
BANK_DAYS = 120
MAX_GROWTH = 1.3  # of the time and of the memory for a call


def run(quick: bool) -> list[Row]:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log")
        for layout, lines in {"bank": _bank, "plain": _plain, "Asterisk": _asterisk}.items():
            runs = []
            size = 0.05 if quick else 1 if layout == "bank" else 0.3
            for scale in (size, 10 * size):
                calls = _calls(scale)
                path.write_text("\n".join(lines(calls)))
                command = [sys.executable, "-m", __spec__.name, str(path)]
                done = subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, check=True)
                runs.append(json.loads(done.stdout))
                assert runs[-1]["calls"] == len(calls)
            name, (small, large) = f"reading the {layout} layout", runs
            measured = f"{large['seconds']:.1f} s, {large['memory'] / 1e6:,.0f} MB"
            rows.append(Row(f"{name}, {large['calls']:,} calls", measured))
            for cost, what in {"seconds": "time", "memory": "memory"}.items():
                growth = large[cost] / max(small[cost], 1e-9) / 10
                title, target = (
                    f"{name}: {what} for a call, at 10× the size",
                    f"at most {MAX_GROWTH}×",
                )
                rows.append(Row(title, f"{growth:.2f}×", target, growth <= MAX_GROWTH))
    return rows


def _calls(scale: float) -> pd.DataFrame:
    size, random = round(BANK_CALLS * scale), np.random.default_rng(0)
    return pd.DataFrame(
        {
            "time": 915_148_800 + np.sort(random.integers(BANK_DAYS * 86400 * scale, size=size)),
            "served": random.random(size) < 0.85,
            "wait": 1 + random.exponential(50, size).astype(int),
            "talk": 1 + random.exponential(180, size).astype(int),
            "caller": random.integers(100_000, 100_000 + size // 15, size),
            "agent": random.integers(30, size=size),
        }
    )


def _stamps(seconds: pd.Series) -> list[str]:
    return np.datetime_as_string(seconds.to_numpy().astype("datetime64[s]")).tolist()


def _bank(calls: pd.DataFrame) -> list[str]:
    header = (
        "vru+line call_id customer_id priority type date vru_entry vru_exit vru_time q_start "
        "q_exit q_time outcome ser_start ser_exit ser_time server"
    )
    lines = [header.replace(" ", "\t")]
    for call, stamp in zip(calls.itertuples(), _stamps(calls["time"]), strict=True):
        date, clock = stamp[2:10].replace("-", ""), stamp[11:]
        lines.append(
            f"AA0101\t{call.Index % 41_000}\t{call.caller}\t0\tPS\t{date}\t{clock}\t{clock}\t0\t"
            f"{clock}\t{clock}\t{call.wait}\t{'AGENT' if call.served else 'HANG'}\t{clock}\t"
            f"{clock}\t{call.talk}\tA{call.agent}"
        )
    return lines


def _plain(calls: pd.DataFrame) -> list[str]:
    return ["arrival,outcome,wait,handle_time,caller,agent"] + [
        f"{stamp},{'answered' if c.served else 'abandoned'},{c.wait},{c.talk},{c.caller},{c.agent}"
        for c, stamp in zip(calls.itertuples(), _stamps(calls["time"]), strict=True)
    ]


def _asterisk(calls: pd.DataFrame) -> list[str]:
    lines = []
    for number, start, served, wait, talk, caller, agent in calls.itertuples():
        call = f"{start}.{number}|sales"
        lines.append(f"{start}|{call}|NONE|ENTERQUEUE||{caller}|1")
        if served:
            lines.append(f"{start + wait}|{call}|SIP/{agent}|CONNECT|{wait}")
            lines.append(f"{start + wait + talk}|{call}|SIP/{agent}|COMPLETEAGENT|{wait}|{talk}")
        else:
            lines.append(f"{start + wait}|{call}|NONE|ABANDON|1|1|{wait}")
    return sorted(lines, key=lambda line: int(line.partition("|")[0]))


def _measure(path: str) -> dict:
    from qbdjax import read_calls

    memory, start = _peak_memory(), time.process_time()
    calls = read_calls(path).sizes["call"]
    return {
        "calls": calls,
        "seconds": time.process_time() - start,
        "memory": _peak_memory() - memory,
    }


if __name__ == "__main__":
    print(json.dumps(_measure(sys.argv[1])))
