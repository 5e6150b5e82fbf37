"""``qbdjax sensitivity``."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING

import click

from qbdjax.cli import console

if TYPE_CHECKING:
    import xarray as xr

_WIDE_INTERVAL = 0.2
# What stands beside an elasticity, or in its place, and what that means.
_MARKS = {
    "difference": ("*", "* A count has no gradient: this is the change from one less to one more."),
    "not_a_quantity": (
        "a",
        "a: A law, a rule, a size of the solver or no limit has no elasticity.",
    ),
    "measure_too_small": ("b", "b: The measure is too close to 0 there for a relative change."),
    "not_solved": ("c", "c: The centres next to that one have no solution."),
}


@click.command("sensitivity")
@click.argument("config")
@console.output_option(required=False)
@console.set_option
@console.force_option
@console.device_option
def command(
    config: str, output: str | None, overrides: tuple[str, ...], force: bool, device: str | None
) -> None:
    """Rank the parameters by how much they drive each measure.

    Every parameter of CONFIG that is a range or a list is varied. The result has first-order and
    total Sobol indices with confidence intervals, and elasticities at the middle of the ranges.

    \b
    Example:
      qbdjax sensitivity configs/sensitivity.toml -o drivers.nc
      qbdjax sensitivity centre.toml --set output.measures=p_loss --set sensitivity.samples=16384
    """
    console.start_jax()
    from qbdjax.files import check_output
    from qbdjax.model.sources import read_configuration
    from qbdjax.results.netcdf import write_result
    from qbdjax.sensitivities.study import study

    configuration = read_configuration(config, overrides)
    if output is not None:
        check_output(output, force=force, inputs=configuration.files)
    with console.progress_bar() as report:
        result = study(configuration, device=device, progress=report)
    if output is not None:
        write_result(result, output)
        console.say(f"Wrote {output}.")
    print_summary(result)


def print_summary(result: xr.Dataset) -> None:
    attrs = result.attrs
    for name in result["measure"].values:
        console.say()
        _print_ranking(result.sel(measure=name))
    console.say()
    notes = _sampling_notes(result) if attrs["samples"] else [_NO_RANGES]
    if "interval_seconds" in attrs:
        notes.insert(0, "Each measure is that of the whole day.")
    pairs = zip(result["parameter"].values, result["reference"].values, strict=True)
    named = {"patience": "reference_patience", "service_level_rule": "reference_rule"}
    point = ", ".join(
        f"{key} {attrs[named[key]] if key in named else _quantity(value, units)}"
        for (key, value), units in zip(pairs, result["parameter_units"].values, strict=True)
    )
    notes.append(f"Elasticity: the percent change of the measure for 1% more, at {point}.")
    if "extra_agents" in result["parameter"].values:
        notes.append("For extra_agents, 1% more means 1% more agent hours.")
    if attrs["reference_status"] != "ok":
        notes.append("That centre missed the tolerance, so the elasticities may be inaccurate.")
    bases = _bases(result)
    notes += [meaning for basis, (_, meaning) in _MARKS.items() if basis in bases]
    for text in notes:
        console.say(textwrap.fill(text, 100))


_NO_RANGES = "No parameter is a range or a list, so there are no Sobol indices."


def _sampling_notes(result: xr.Dataset) -> list[str]:
    attrs = result.attrs
    notes = [
        f"{attrs['points']:,} points from {attrs['samples']:,} samples. "
        + attrs["failure_handling"],
        "First order: the share of the measure's variance due to the parameter alone. Total: with "
        f"its interactions too. ± gives a {100 * attrs['confidence']:g}% confidence interval.",
    ]
    widths = [result[f"{o}_high"] - result[f"{o}_low"] for o in ("first_order", "total_order")]
    if max(width.max() for width in widths) > _WIDE_INTERVAL:
        more = 4 * attrs["samples"]
        notes.append(f"Some intervals are wide. To halve them: --set sensitivity.samples={more}")
    return notes


def _quantity(value: float, units: object) -> str:
    from qbdjax.tables.units import unit_label

    return f"{console.number(value)} {unit_label(str(units))}".rstrip()


def _bases(result: xr.Dataset) -> list[str]:
    status = result["elasticity_status"]
    meanings = status.attrs["flag_meanings"].split()
    return [meanings[code] for code in status.values.flat]


def _print_ranking(one: xr.Dataset) -> None:
    """The table of one measure, with its strongest driver first."""
    name, units, sampled = one["measure"].item(), one["measure_units"].item(), one.attrs["samples"]
    mean = _quantity(one["mean"].item(), units)
    if sampled and one["is_constant"]:
        console.say(f"{name}: constant at {mean} within the tolerance, so its indices are 0.")
        return
    spread = _quantity(one["standard_deviation"].item(), units)
    console.say(
        f"{name}: mean {mean}, standard deviation {spread}" if sampled else f"{name}: {mean}"
    )

    one = one.sortby(-(one["total_order"] if sampled else abs(one["elasticity"])))
    table = {"parameter": list(one["parameter"].values)}
    if sampled:
        for title, order in (("total", "total_order"), ("first order", "first_order")):
            pairs = zip(one[order].values, (one[f"{order}_high"] - one[order]).values, strict=True)
            table[title] = [f"{index:z.3f} ± {margin:.3f}" for index, margin in pairs]
    shown = one["elasticity"].values.round(12) + 0.0  # rounding noise is no effect
    table["elasticity"] = [
        f"{console.number(value, 3)} {_MARKS[basis][0] if basis in _MARKS else ' '}"
        for value, basis in zip(shown, _bases(one), strict=True)
    ]
    console.print_table(list(table), zip(*table.values(), strict=True))
