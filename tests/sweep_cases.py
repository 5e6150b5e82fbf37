"""What the tests of sweeps share. They keep to a few centres, since each new shape compiles."""

import copy
import json
from pathlib import Path

import numpy as np
from click.testing import CliRunner

from qbdjax.cli import main

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
CONFIGS = ROOT / "configs"
# The paper's centre with an unlimited orbit, and its measures from a separate solver.
_WORKED = json.loads((DATA / "measures.json").read_text())[0]
WORKED_MEASURES = _WORKED["expected"]


def worked(**tables):
    """The paper's centre, with ``tables`` laid over it. A key set to None is left out."""
    return laid_over(_WORKED["config"], tables)


def laid_over(configuration, tables):
    configuration = copy.deepcopy(configuration)
    for name, table in tables.items():
        is_table = isinstance(table, dict)
        configuration[name] = {**configuration.get(name, {}), **table} if is_table else table
    return configuration


def erlang_a(arrival_rate, service_rate, agents, capacity, patience):
    """`p_block` and `mean_queue` of the M/M/s/k+M queue, from its birth-death chain."""
    levels = np.arange(capacity + 1)
    queue = np.maximum(levels - agents, 0)
    deaths = (levels - queue) * service_rate + queue / patience
    weights = np.cumprod([1.0, *(arrival_rate / deaths[1:])])
    return weights[-1] / weights.sum(), weights @ queue / weights.sum()


def assert_close(found, expected):
    """Within the default tolerance."""
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-10)


def write_toml(path, configuration):
    def spell(value):
        if isinstance(value, dict):
            pairs = (f"{key} = {spell(item)}" for key, item in value.items() if item is not None)
            return f"{{ {', '.join(pairs)} }}"
        return json.dumps(value)

    path.write_text("".join(f"{key} = {spell(value)}\n" for key, value in configuration.items()))
    return path


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
