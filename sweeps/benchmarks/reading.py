"""Time and memory of reading call data, and how they grow when a file is ten times as long.

The files are made up; the shorter one in the bank's layout is as long as its four months. Each
reading is a process of its own, so that its peak memory is its own, less what the imports take.
"""

import json
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from sweeps.benchmarks.timing import ROOT, Row, peak_memory

BANK_CALLS = 135_780
BANK_DAYS = 120
SLOTS = 96  # quarter hours in a day
MAX_GROWTH = 1.3  # of the time and of the memory for a call or an interval


def run(quick: bool) -> list[Row]:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log")
        for layout, (lines, reader) in _LAYOUTS.items():
            runs = []
            size = 0.05 if quick else 1 if layout == "bank" else 0.3
            for scale in (size, 10 * size):
                calls = _calls(scale)
                path.write_text("\n".join(lines(calls)))
                command = [sys.executable, "-m", __spec__.name, str(path), reader]
                done = subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, check=True)
                runs.append(json.loads(done.stdout))
                assert 0 <= len(calls) - runs[-1]["rows"] < (SLOTS if lines is _days_across else 1)
            name, (small, large) = f"reading the {layout} layout", runs
            measured = f"{large['seconds']:.1f} s, {large['memory'] / 1e6:,.0f} MB"
            rows.append(Row(f"{name}, {large['rows']:,} calls or intervals", measured))
            for cost, what in {"seconds": "time", "memory": "memory"}.items():
                growth = large[cost] / max(small[cost], 1e-9) / 10
                title, target = (
                    f"{name}: {what} for each, at 10× the size",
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


def _asterisk_table(calls: pd.DataFrame) -> list[str]:
    events = [line.split("|") for line in _asterisk(calls)]
    stamps = _stamps(pd.Series([int(event[0]) for event in events]))
    rows = [
        ",".join([stamp, *event[1:], "", ""][:8])
        for stamp, event in zip(stamps, events, strict=True)
    ]
    return ["time,callid,queuename,agent,event,data1,data2,data3", *rows]


def _moments(calls: pd.DataFrame) -> list[str]:
    answer = calls["time"] + calls["wait"]
    end = answer + calls["talk"] * calls["served"]
    rows = zip(*map(_stamps, (calls["time"], answer, end)), calls["served"], strict=True)
    return ["started,answered,ended", *(f"{a},{b * served},{c}" for a, b, c, served in rows)]


def _yes_or_no(calls: pd.DataFrame) -> list[str]:
    return ["Time,Answered (Y/N),Speed of answer,Talk Time"] + [
        f"{stamp},Y,{c.wait},{c.talk}" if c.served else f"{stamp},N,,"
        for c, stamp in zip(calls.itertuples(), _stamps(calls["time"]), strict=True)
    ]


def _sums(calls: pd.DataFrame) -> list[str]:
    """A report with as many rows as there are calls."""
    starts = _stamps(pd.Series(calls["time"][0] // 900 * 900 + 900 * np.arange(len(calls))))
    return ["Start,Offered,Answered,Talk Time,Agents,Answered in SL"] + [
        f"{start},{c.agent + 9},{c.agent + 8},{(c.agent + 8) * (90 + c.wait % 60)},9,{c.agent + 5}"
        for c, start in zip(calls.itertuples(), starts, strict=True)
    ]


def _days_across(calls: pd.DataFrame) -> list[str]:
    """A forecast with as many cells as there are calls, in whole days."""
    cells = calls["wait"].to_numpy()[: len(calls) // SLOTS * SLOTS].reshape(SLOTS, -1)
    days = np.datetime64("1999-01-01") + np.arange(cells.shape[1])
    rows = [[f"{n // 4}:{n % 4 * 15:02}", *row] for n, row in enumerate(cells.tolist())]
    return [",".join(map(str, row)) for row in (["Time", *days], *rows)]


_LAYOUTS = {
    "bank": (_bank, "log"),
    "plain": (_plain, "log"),
    "Asterisk": (_asterisk, "log"),
    "Asterisk table": (_asterisk_table, "log"),
    "moments": (_moments, "log"),
    "yes or no": (_yes_or_no, "log"),
    "summed report": (_sums, "report"),
    "days across": (_days_across, "forecast"),
}


def _measure(path: str, reader: str) -> dict:
    from qbdjax import read_calls, read_intervals
    from qbdjax.calldata.forecasts import read_forecast

    forecast = partial(read_forecast, handle_time="180 s")
    read = {"log": read_calls, "report": read_intervals, "forecast": forecast}[reader]
    memory, start = peak_memory(), time.process_time()
    (rows,) = read(path).sizes.values()
    return {
        "rows": rows,
        "seconds": time.process_time() - start,
        "memory": peak_memory() - memory,
    }


if __name__ == "__main__":
    print(json.dumps(_measure(*sys.argv[1:])))
