"""The few lines that say what a sweep holds, whether it is fresh, in a file or unfinished."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from qbdjax.cli.console import number, print_table, say
from qbdjax.config.day import clock_text
from qbdjax.core.measures import MEASURES
from qbdjax.core.status import Status
from qbdjax.results.checkpoints import Checkpoints
from qbdjax.results.chunks import Chunks
from qbdjax.results.netcdf import INTERVAL, OVERALL, variable_attributes
from qbdjax.results.quantiles import QUANTILE, WAIT_QUANTILE
from qbdjax.results.stream import Layout
from qbdjax.results.tally import Tally
from qbdjax.tables.units import unit_label

if TYPE_CHECKING:
    import xarray as xr

_POINTS_READ_AT_ONCE = 2**18
_WIDTH = 100


def print_written(layout: Layout, tally: Tally) -> None:
    along_sample = [name for name, each in layout.variables.items() if each.is_coordinate]
    day = {INTERVAL: len(layout.coords[INTERVAL].values)} if INTERVAL in layout.coords else {}
    _print_points(layout.sizes | day, layout.coords, along_sample)
    _print_method(layout.attrs)
    _print_tally(tally, layout.attrs["time_unit"])


def print_stored(result: xr.Dataset) -> None:
    status = result.get(f"{OVERALL}status", result["status"])
    tally = Tally(result[QUANTILE].values if QUANTILE in result.dims else ())
    wanted = (*MEASURES, WAIT_QUANTILE, "error_estimate", "status")
    names = [start + name for start in ("", OVERALL) for name in wanted if start + name in result]
    stored = status.encoding.get("chunksizes")
    at_once = max(1, _POINTS_READ_AT_ONCE * status.size // max(result["status"].size, 1))
    chunks = Chunks.of_at_most(at_once, status.shape)
    if stored and math.prod(stored) > at_once / 16:
        chunks = Chunks(status.shape, stored)
    for index in range(len(chunks)):
        slices = dict(zip(status.dims, chunks.slices(index), strict=True))
        tally.add({name: result.variables[name].isel(slices).values for name in names})
    coords = {name: result.variables[name] for name in result.coords}
    _print_points(dict(result["status"].sizes), coords, [])
    _print_method(result.attrs)
    _print_tally(tally, result.attrs["time_unit"])


def print_unfinished(checkpoints: Checkpoints, output: str) -> None:
    """Read and check every saved chunk, and summarise the sound ones."""
    record, saved = checkpoints.read_record(), checkpoints.saved()
    if checkpoints.is_in_use():
        say(f"{output}: an unfinished sweep, which is running now.")
    else:
        say(f"{output}: an unfinished sweep. Run the same command again to carry on.")
    if record is None:
        say(f"It has {len(saved):,} saved chunks, and no readable record of its configuration.")
        return
    chunks, tally, sound = record.chunks, Tally(), 0
    for index in saved:
        if (values := checkpoints.load(record, index)) is not None:
            tally.add(values)
            sound += 1
    done = sum(tally.statuses.values())
    say(
        f"Finished: {done:,} of {chunks.points:,} points ({100 * done // chunks.points}%), "
        f"in {sound:,} of {len(chunks):,} chunks."
    )
    if sound < len(saved):
        say(f"Chunks that are damaged or half written, and do not count: {len(saved) - sound:,}.")
    if done:
        say("The figures below are of the finished points only.")
        _print_tally(tally, record.time_unit)


def _print_points(sizes: Mapping[Any, int], coords: Mapping[Any, Any], sampled: list[str]) -> None:
    """``coords`` have ``dims``, ``values`` and ``attrs``. Only scalars and axes are read."""
    rows = []
    for dim, size in sizes.items():
        along = sampled + [name for name, each in coords.items() if each.dims == (dim,)]
        if dim == INTERVAL and "start" in coords:
            ends = dict.fromkeys(map(clock_text, coords["start"].values[[0, -1]]))
            rows.append([dim, f"{size:,}", f"starting {' to '.join(ends)}"])
        elif dim in coords:
            rows.append([dim, f"{size:,}", _values(coords[dim])])
        else:
            rows.append([dim, f"{size:,}", ", ".join(along)])
    if rows:
        say()
        print_table(["axis", "size", "values"], rows, align="lrl")
    # Non-breaking spaces keep each setting on one line.
    fixed = [f"{name} {_values(each)}" for name, each in coords.items() if not each.dims]
    text = ", ".join(setting.replace(" ", "\xa0") for setting in fixed)
    say()
    say(textwrap.fill(f"Fixed: {text}.", _WIDTH, break_on_hyphens=False).replace("\xa0", " "))


def _print_method(attrs: Mapping[Any, Any]) -> None:
    say(f"Method {attrs['method']}, tolerance {attrs['tolerance']:g}.")


def _values(coordinate: Any) -> str:
    values = coordinate.values.reshape(-1)
    shown = [_value(value) for value in (values if values.size <= 6 else values[[0, -1]]).tolist()]
    unit = unit_label(coordinate.attrs.get("units", "1"))
    return f"{(', ' if values.size <= 6 else ' to ').join(shown)} {unit}".rstrip()


def _value(value: Any) -> str:
    if value == math.inf:
        return "unlimited"
    return number(value) if isinstance(value, float) else str(value)


def _print_tally(tally: Tally, time_unit: str) -> None:
    points = sum(tally.statuses.values())
    is_day = f"{OVERALL}error_estimate" in tally.statistics
    prefix, point, digits = (OVERALL, "day", 4) if is_day else ("", "point", 7)
    rows = []
    for key, each in tally.statistics.items():
        if key.startswith(prefix) and (name := key.removeprefix(prefix)) != "error_estimate":
            units = variable_attributes(name, time_unit)["units"] if name in MEASURES else time_unit
            cells: list[Any] = [each.least, each.mean, each.most]
            cells = [number(each.mean, digits)] if points == 1 else cells
            if is_day:
                within = tally.statistics.get(name)
                cells += [within.least, within.most] if within else ["", ""]
            rows.append([name, *cells, unit_label(units)])
    header = ["value"] if points == 1 else ["least", "mean", "most"]
    if is_day:
        header = ["whole day"] if points == 1 else ["lowest day", "mean day", "highest day"]
        header += ["lowest interval", "highest interval"]
    say()
    print_table(["measure", *header, "unit"], rows, align=f"l{'r' * len(header)}l")
    say()
    counts = [
        f"{count:,} {status.name.lower()}" for status, count in tally.statuses.items() if count
    ]
    line = f"{points:,} {point}{'s' * (points != 1)}: {', '.join(counts)}."
    errors = [x.most for key, x in tally.statistics.items() if "error_estimate" in key and x.count]
    if errors:
        line += f" Largest error estimate: {max(errors):.1e}."
    say(line)
    for status, count in tally.statuses.items():
        if count and status != Status.OK:
            say(textwrap.fill(f"{status.name.lower()}: {status.remedy}", _WIDTH))
