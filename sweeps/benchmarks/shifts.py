"""Schedules: the example's cost and time, and a large week's time and memory.

Each is a whole command, in a process of its own. The example is timed on its second run, with a
warm cache. The week never closes, and has quarter hours and five kinds of shift. A single day of it
is scheduled first, to warm the cache.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import xarray as xr

from sweeps.benchmarks.staffing import MODEL, forecast
from sweeps.benchmarks.timing import ROOT, Row, peak_memory, time_of

DAILY = "--daily-target", "service_level>=80%"
EXAMPLES = {"80% in every interval": ((), 556), "80% over the day": (DAILY, 524)}
MOST_SECONDS = 15
WEEK_SECONDS, WEEK_BYTES = 120, 2e9
# The hours of each kind of shift, and the minutes and the window in hours of each of its breaks.
KINDS = {
    "long": (10, [(15, 2, 2.5), (45, 4.5, 5.5), (15, 7.5, 8)]),
    "full": (8, [(15, 1.5, 2), (30, 3.5, 4.5), (15, 6, 6.5)]),
    "school": (6, [(30, 2.5, 3.5)]),
    "short": (5, [(15, 2, 3)]),
    "half": (4, []),
}
MOST_PART_TIME = 60  # people a day on each of the shorter shifts
PEAK = 320  # erlangs


def shifts_text() -> str:
    """Shifts start on any half hour. Each costs its hours, and half an hour for coming in."""
    text = ""
    for name, (hours, breaks) in KINDS.items():
        windows = ", ".join(
            f'{{ length = "{minutes} min", after = ["{first} h", "{last} h"] }}'
            for minutes, first, last in breaks
        )
        text += (
            f'[[shift]]\nname = "{name}"\nlength = "{hours} h"\ncost = {hours + 0.5}\n'
            f'starts = {{ from = "00:00", to = "23:30", every = "30 min" }}\nbreaks = [{windows}]\n'
        )
        text += f"most = {MOST_PART_TIME}\n" * (hours < 8)
    return text


def command(calls: Path, shifts: Path, *flags: str) -> tuple[xr.Dataset, float, int]:
    """The schedule, the seconds and the most memory in bytes."""
    with tempfile.TemporaryDirectory() as folder:
        output, memory = Path(folder, "schedule.nc"), Path(folder, "memory")
        arguments = memory, calls, "--model", MODEL, "--shifts", shifts, "-o", output, *flags
        call = [sys.executable, "-m", __name__, *map(str, arguments)]
        seconds = time_of(lambda: subprocess.check_output(call, cwd=ROOT))
        return xr.load_dataset(output), seconds, json.loads(memory.read_text())


def run(quick: bool) -> list[Row]:
    rows, files = [], (ROOT / "configs" / "forecast.csv", ROOT / "configs" / "shifts.toml")
    for name, (flags, most) in EXAMPLES.items():
        command(*files, *flags)
        found, seconds, _ = command(*files, *flags)
        rows.append(
            Row(
                f"schedule the example for {name}",
                f"{found.cost:g} hours against Erlang C's {found.erlang_c_cost:g}, {seconds:.1f} s",
                f"at most {most} hours and {MOST_SECONDS} s",
                bool(found.cost <= most and seconds <= MOST_SECONDS),
            )
        )
    return rows if quick else [*rows, *weeks()]


def weeks() -> list[Row]:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        calls, shifts = Path(folder, "week.csv"), Path(folder, "shifts.toml")
        shifts.write_text(shifts_text())
        for name, (flags, _) in EXAMPLES.items():
            for days in (1, 7):
                forecast(days, 0, peak=PEAK).to_csv(calls, index=False)
                found, seconds, memory = command(calls, shifts, *flags)
            saved = 1 - found.cost / found.erlang_c_cost
            rows.append(
                Row(
                    f"schedule a week of up to {found.on_duty.max():.0f} people on duty for {name}",
                    f"{saved:.1%} below Erlang C's cover, {seconds:.0f} s, {memory / 1e9:.2f} GB",
                    f"under {WEEK_SECONDS} s and {WEEK_BYTES / 1e9:g} GB",
                    seconds < WEEK_SECONDS and memory < WEEK_BYTES,
                )
            )
    return rows


if __name__ == "__main__":
    from qbdjax.cli import main

    main(["schedule", *sys.argv[2:]], standalone_mode=False)
    Path(sys.argv[1]).write_text(str(peak_memory()))
