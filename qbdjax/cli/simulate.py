"""``qbdjax simulate``."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from qbdjax.cli import console
from qbdjax.errors import InputError

if TYPE_CHECKING:
    import xarray as xr


@click.command("simulate")
@click.argument("config")
@console.output_option("CALLS.csv|OUT.nc", required=False)
@click.option("--seed", type=int, help="The same seed gives the same calls. Default: 0.")
@click.option("--duration", metavar="TIME", help='The length of each run, as in "2 weeks".')
@click.option("--replications", type=int, metavar="N", help="Runs; by default 32 or more.")
@console.set_option
@console.force_option
@click.option("--device", metavar="NAME", help="Simulate on cpu, gpu or gpu:N. Default: cpu.")
def command(
    config: str, output: str | None, overrides: tuple[str, ...], force: bool, **options: Any
) -> None:
    """Simulate the real queue, with a deadline for each caller.

    An output named .csv or .csv.gz gets a call log. One named .nc gets the measures with their
    confidence intervals, and with no output they are only printed. If CONFIG has a [day], each run
    plays that day once. Lists under [simulation] make a cycle that repeats.

    \b
    Example:
      qbdjax simulate configs/simulation.toml -o calls.csv --seed 7
      qbdjax simulate configs/paper_example.toml -o simulated.nc
    """
    console.start_jax()
    from qbdjax.files import check_output
    from qbdjax.results.netcdf import write_result
    from qbdjax.simulation.log import log_blocks, write_log
    from qbdjax.simulation.setup import read_setup
    from qbdjax.simulation.simulate import simulate_measures

    is_log = output is not None and output.lower().endswith((".csv", ".csv.gz"))
    setup = read_setup(config, overrides, is_log=is_log, **options)
    path = None if output is None else check_output(output, force=force, inputs=setup.files)
    if path is not None and not is_log and path.suffix.lower() != ".nc":
        raise InputError(f"{output}: end the name in .csv for a call log, or .nc for the measures.")
    if is_log and options["replications"] is not None:
        raise InputError("A call log is one run. Drop --replications, and vary --seed instead.")
    if path is not None and is_log:
        with console.progress_bar("calls") as report:
            counts = write_log(log_blocks(setup, report), path)
        outcomes = ", ".join(f"{count:,} {outcome}" for outcome, count in counts.items())
        console.say(f"Wrote {output}: {sum(counts.values()):,} calls ({outcomes}).")
        return
    with console.progress_bar("calls") as report:
        result = simulate_measures(setup, report)
    if path is not None:
        write_result(result, path)
        console.say(f"Wrote {output}.")
    print_summary(result)


def print_summary(result: xr.Dataset) -> None:
    from qbdjax.core.measures import MEASURES
    from qbdjax.core.status import Status
    from qbdjax.tables.units import unit_label

    attrs, varies = result.attrs, "interval" in result.dims
    unit, is_day = attrs["time_unit"], "interval_seconds" in attrs
    begun = f"after a warm-up of {console.number(attrs['warm_up'])} {unit}"
    console.say(
        f"{attrs['attempts']:,} calls in {attrs['replications']:,} runs of "
        f"{console.number(attrs['duration'])} {unit}, each "
        f"{'from an empty centre' if is_day else begun}; seed {attrs['seed']}."
    )
    console.say()
    prefix = "overall_" if varies else ""
    ends = ["", "_lower", "_upper", *["_chain"] * (is_day or not varies)]
    header = ["measure", "simulated", f"{attrs['confidence']:.0%} from", "to", "chain"]
    rows = [
        [
            name,
            *(float(result[prefix + name + end]) for end in ends),
            unit_label(result[name].units),
        ]
        for name in MEASURES
        if name in result
    ]
    console.print_table([*header[: len(ends) + 1], "unit"], rows, align=f"l{'r' * len(ends)}l")
    if "service_level_rule" in result.coords:
        console.say(f"\nThe service level follows the rule {attrs['service_level_rule']}.")
    if varies:
        console.say(
            f"\nThese are over all {result.sizes['interval']:,} intervals of the "
            f"{'day' if is_day else 'cycle'}. A .nc file also has each interval's own."
        )
    if "demand_cv" in result.coords:
        console.say(
            f"\nA day's demand has a standard deviation of {float(result['demand_cv']):.1%}. The "
            "measures are over all the calls of all days."
        )
    if result["status"] == Status.UNSTABLE:
        console.say(f"\nunstable: {Status.UNSTABLE.remedy}")
    if result["status"] == Status.INACCURATE:
        console.say(
            "\ninaccurate: the centre was still filling up when the runs began to count. Raise "
            "simulation.warm_up."
        )
