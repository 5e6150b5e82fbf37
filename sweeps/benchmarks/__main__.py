"""Print the benchmark's table: python -m sweeps.benchmarks [--quick] [TOPIC ...]

It needs the extra `benchmark` and an idle machine.
"""

import importlib.util

import click

TOPICS = ("versions", "solver", "cores", "gradients", "profile", "start", "streaming")
TOPICS += ("reading", "daily_logs", "fitting", "staffing", "history", "shifts", "day", "gpu")


@click.command(help=__doc__)
@click.argument("topics", nargs=-1, type=click.Choice(TOPICS))
@click.option("--quick", is_flag=True, help="Smaller jobs, whose figures are rough.")
def main(topics: tuple[str, ...], quick: bool) -> None:
    if not all(map(importlib.util.find_spec, ("line_solver", "threadpoolctl"))):
        raise click.ClickException('The benchmark needs its extra: pip install ".[benchmark]"')
    click.echo("| what | measured | target | met |\n|---|---|---|---|")
    for topic in topics or TOPICS:
        for row in importlib.import_module(f"sweeps.benchmarks.{topic}").run(quick):
            met = "" if row.met is None else "yes" if row.met else "no"
            click.echo(f"| {row.name} | {row.measured} | {row.target} | {met} |")


if __name__ == "__main__":
    main()
