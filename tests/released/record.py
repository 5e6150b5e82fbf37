"""Record what a release offers, and what its users have stored, in the folder of its version.

Run it once for each release, with that release installed or on PYTHONPATH:

    python tests/released/record.py

It uses the public interface alone, so the tests can ask today's code the same questions.
"""

import dataclasses
import inspect
import json
import math
import pickle
import shutil
import tempfile
from contextlib import chdir, suppress
from pathlib import Path

import click
import jax
import numpy as np
import pandas as pd

import qbdjax as qj
from qbdjax.cli import main

CENTER = {
    "arrival_rate": 0.54,
    "service_rate": 0.2,
    "agents": 3,
    "capacity": 8,
    "retrial_rate": 1 / 3,
    "retrial_prob": 0.8,
    "feedback_prob": 0.15,
}
LAWS = {
    "Deterministic": {"mean": 1.0},
    "Exponential": {"mean": 2.0},
    "Gamma": {"mean": 2.0, "shape": 3.0},
    "Hyperexponential": {"means": [1.0, 4.0], "weights": [0.5, 0.5]},
    "Infinite": {},
    "Lognormal": {"mean": 2.0, "sigma": 0.5},
    "Table": {"times": [1.0, 2.0], "survival": [0.5, 0.0]},
    "Uniform": {"low": 1.0, "high": 3.0},
    "Weibull": {"mean": 2.0, "shape": 0.7},
}
CALLERS = {
    "model": {
        "waiting_room": 6,
        "retrial_time": "10 min",
        "retrial_prob": 0.8,
        "redial_prob": 0.3,
        "feedback_prob": 0.1,
    },
    "patience": {"family": "exponential", "mean": "3 min"},
}
ROSTER = pd.DataFrame(
    {
        "start": pd.date_range("2026-03-02 08:00", periods=5, freq="30min"),
        "calls": [0, 20, 45, 36, 12],
        "handle_time": [240, 240, 260, 250, 230],
        "agents": [0, 5, 8, 7, 3],
    }
)
UNKNOWN = "zzzzzz"  # like no key, so that the refusal lists them all


def configuration(model=None, **tables):
    law = {"family": "deterministic", "mean": 1.0}
    return {"model": CENTER | (model or {}), "patience": law} | tables


def day(changes=None, **tables):
    table = {
        "start": "2026-03-02 08:00",
        "interval": "30 min",
        "arrival_rate": [0.6, 1.5, 0.2, 1.2],
        "service_time": "4 min",
        "agents": [5, 8, 0, 7],
    }
    return CALLERS | {"day": table | (changes or {})} | tables


def sweep_of_days(changes=None, **tables):
    return day({"demand": [0.9, 1.1], "extra_agents": [0, 1]} | (changes or {}), **tables)


def unfinished_sweeps():
    few = {"chunk_size": 4}
    rates = {"start": 0.3, "stop": 0.6}
    laws = [{"family": "deterministic", "mean": 1.0}, {"family": "deterministic", "mean": 2.0}]
    # Too long to be stored as text, so that only the fingerprint knows its values.
    long = {"arrival_rate": [0.3 + n / 2**15 for n in range(7000)], "agents": [3] * 7000}
    long["capacity"] = [8] * 7000
    small = {"measures": ["p_loss"], "float32": True, "chunk_size": 1000}
    return {
        "grid": configuration({"arrival_rate": rates | {"num": 4}, "agents": [3, 4]}, output=few),
        "laws": configuration({"arrival_rate": [0.3, 0.54]}, patience=laws),
        "sample": configuration(
            {"arrival_rate": rates, "agents": [3, 4]},
            patience=laws,
            design={"method": "sobol", "samples": 8, "seed": 5},
            output=few,
        ),
        "scenarios": configuration(design={"table": long}, output=small),
        "days": sweep_of_days(output={"chunk_size": 2}),
        "fractional_days": sweep_of_days({"agents": [4.5, 8, 0, 7]}, output={"chunk_size": 2}),
    }


def run(line, tables):
    """A command, in which C stands for a configuration with these tables."""
    with Path("centre.toml").open("w") as file:
        for name, table in tables.items():
            print(f"[{name}]", file=file)
            for key, value in table.items():
                print(key, "=", json.dumps(value).replace('": ', '" = '), file=file)
    main(line.replace("C", "centre.toml").split(), standalone_mode=False)


def write_report():
    """Three simulated days. It states too many agents, so a fit has fractions of them."""
    hours = {"arrival_rate": [0.4, 1.2, 1.5, 0.8], "agents": [3, 6, 7, 5], "interval": "6 h"}
    settings = hours | {"start": "2026-02-02 00:00", "duration": "3 days", "seed": 1}
    model = CALLERS["model"] | {"service_time": "4 min"}
    run("simulate C -o calls.csv", CALLERS | {"model": model, "simulation": settings})
    intervals = qj.read_intervals("calls.csv")
    names = "start", "offered", "abandoned", "blocked", "handle_time", "asa"
    report = pd.DataFrame({name: intervals[name] for name in names})
    report["agents"] = np.tile(np.repeat(hours["agents"], 12), 3) * 1.1
    report.to_csv("report.csv", index=False)
    report[:12].to_csv("night.csv", index=False)


def write_results():
    """A small file of each kind that goes through the day, in the current folder."""
    write_report()
    ROSTER.to_csv("roster.csv", index=False)
    ROSTER.drop(columns="agents").to_csv("forecast.csv", index=False)
    doubts = {"demand": {"start": 0.9, "stop": 1.1}, "extra_agents": [0, 1]}
    study = {"sensitivity": {"samples": 16}, "output": {"measures": ["service_level"]}}
    fit = {"model": CALLERS["model"], "fit": {"extra_agents": 0}}
    run("sweep C -o sweep.nc", sweep_of_days())
    run("staff forecast.csv --model C --transient -o plan.nc", CALLERS)
    run("predict C roster.csv --transient -o roster.nc", CALLERS)
    run("fit report.csv --config C --transient -o fit.nc", fit)
    run("predict fit.nc night.csv -o prediction.nc", {})
    run("sensitivity C -o sensitivity.nc", day(doubts, **study))
    run("simulate C -o simulation.nc", day(simulation={"replications": 20, "seed": 1}))


def instances():
    """One of each public class that a user builds."""
    built = {name: getattr(qj, name)(**values) for name, values in LAWS.items()}
    return built | {
        "CallCenter": qj.CallCenter(**CENTER, patience=built["Deterministic"]),
        "CustomPatience": qj.CustomPatience(math.erfc, {}),
        "Paper": qj.Paper(5, "forward"),
        "Spectral": qj.Spectral(12),
        "Truncated": qj.Truncated(20),
        "Status": qj.Status.UNSTABLE,
        "InputError": qj.InputError("No such file."),
    }


def returned():
    """What the pure functions return."""
    center = instances()["CallCenter"]
    blocks = qj.assemble_blocks(center, qj.Truncated(2))
    return {
        "solve": qj.solve(center),
        "solve_day": qj.solve_day(
            dataclasses.replace(center, arrival_rate=np.array([0.2, 0.6])), 30.0, steps=16
        ),
        "distribution": qj.distribution(center, max_orbit=3),
        "waiting_times": qj.waiting_times(center.patience, 0.6, 1 / 3, 4),
        "assemble_blocks": blocks,
        "r_recursion": qj.r_recursion(blocks),
    }


def public_values(value):
    """A returned value as JSON, by the names under which users reach its parts."""
    if hasattr(value, "_fields"):
        return {name: public_values(getattr(value, name)) for name in value._fields}
    if dataclasses.is_dataclass(value):
        return {
            name: public_values(getattr(value, name)) for name in ("up", "local", "down", "levels")
        }
    return np.asarray(value).tolist()


def signatures():
    """The arguments of every public function and class."""
    found = {}
    for name in qj.__all__:
        found[name] = []
        if name in ("InputError", "Status"):  # their signatures are Python's own
            continue
        for each in inspect.signature(getattr(qj, name)).parameters.values():
            default = None if each.default is each.empty else repr(each.default)
            found[name].append({"name": each.name, "kind": each.kind.name, "default": default})
    return found


def commands():
    context, found = click.Context(main), {}
    for name in main.list_commands(context):
        found[name] = {
            flag if flag.startswith("-") else f"argument {number}": {
                "required": each.required,
                "values": 0 if getattr(each, "is_flag", False) else each.nargs,
                "repeatable": each.multiple,
            }
            for number, each in enumerate(main.get_command(context, name).params)
            for flag in each.opts + each.secondary_opts
        }
    return found


def choices():
    """The keys of each table, and the words that a key takes, as a refusal lists them."""

    def listed(function, **tables):
        try:
            function(configuration(**tables))
        except (qj.InputError, TypeError) as error:
            return sorted(str(error).partition("Choose from: ")[2].partition(".")[0].split(", "))
        raise AssertionError(f"{tables} was not refused")

    def fit(source):
        qj.fit("calls.csv", source)

    odd = {UNKNOWN: 1}
    found = {
        name: listed(qj.sweep, **{name: odd}) for name in ("model", "solver", "output", "design")
    }
    for name in map(str.lower, LAWS):
        found[f"patience {name}"] = listed(qj.sweep, patience={"family": name} | odd)
    return found | {
        "reading options": listed(lambda _: qj.read_intervals("calls.csv", **odd)),
        "day": listed(qj.sweep, day=odd),
        "model.service_level_rule": listed(qj.sweep, model={"service_level_rule": UNKNOWN}),
        "top": listed(qj.sweep, **odd),
        "range": listed(qj.sweep, model={"agents": odd}),
        "patience.family": listed(qj.sweep, patience={"family": UNKNOWN}),
        "solver.method": listed(qj.sweep, solver={"method": UNKNOWN}),
        "output.measures": listed(qj.sweep, output={"measures": UNKNOWN}),
        "output.gradients": listed(qj.sweep, output={"gradients": UNKNOWN}),
        "design.method": listed(qj.sweep, design={"method": UNKNOWN}),
        "sensitivity": listed(qj.sensitivity, sensitivity=odd),
        "simulation": listed(qj.simulate, simulation=odd),
        "fit": listed(fit, fit=odd),
        "fit.patience_mean": listed(fit, fit={"patience_mean": odd}),
    }


class Stop(Exception):
    pass


def stop_early(done, total):
    if done >= total / 2:
        raise Stop


def record(folder):
    folder.mkdir(exist_ok=True)
    results = returned()
    offer = {
        "signatures": signatures(),
        "statuses": {status.name: status.value for status in qj.Status},
        "commands": commands(),
        "choices": choices(),
        "returned": {name: public_values(value) for name, value in results.items()},
    }
    (folder / "interface.json").write_text(json.dumps(offer, indent=1) + "\n")
    del results["assemble_blocks"]  # a working object, not a result to store
    # With NumPy's arrays, since a pickle of JAX's own is bound to a version of JAX.
    for name, value in (instances() | jax.device_get(results)).items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(value))
    for name, sweep in unfinished_sweeps().items():
        with suppress(Stop):
            qj.sweep(sweep, folder / f"{name}.nc", restart=True, progress=stop_early)
        (folder / f"{name}.nc.partial" / "lock").unlink(missing_ok=True)
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        write_results()
        for path in Path().glob("*.nc"):
            shutil.copy(path, folder)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    record(Path(__file__).resolve().with_name(qj.__version__))
