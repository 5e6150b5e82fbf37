import xarray as xr

import qbdjax as qj
from tests.cf_check import assert_cf
from tests.sweep_cases import CONFIGS, DATA, run, write_toml

SINGLE = {
    "model": {"arrival_rate": 0.4, "service_time": 5, "agents": 2, "waiting_room": 0},
    "output": {"measures": ["p_block"]},
}


def first_words(output):
    return [line.split()[0] for line in output.splitlines() if line.startswith("  ")]


def test_the_shipped_study_is_ranked_stored_and_computed_again(tmp_path):
    path = tmp_path / "drivers.nc"
    small = ["--set", "sensitivity.samples=16", "--set", "solver.tolerance=1e-3"]
    done = run("sensitivity", CONFIGS / "sensitivity.toml", "-o", path, *small)
    stored = xr.load_dataset(path)
    losses = stored.sel(measure="p_loss")
    ranked = losses.parameter.sortby(-losses.total_order).values.tolist()
    assert first_words(done.output)[1:8] == ranked
    assert ranked[-1] == "retrial_prob"  # hardly a call is blocked
    assert "144 points from 16 samples. No point failed." in done.output
    assert done.output.partition("\n")[2] in run("show", path).output
    xr.testing.assert_equal(qj.sensitivity(path), stored)
    assert_cf(path)


def test_a_single_centre_has_elasticities_alone(tmp_path):
    done = run("sensitivity", write_toml(tmp_path / "one.toml", SINGLE))
    # Erlang B of 2 erlangs on 2 agents is 0.4, and its elasticity in the load is s − a(1 − B).
    assert "p_block: 0.4\n" in done.output
    assert ["arrival_rate", "0.8"] in map(str.split, done.output.splitlines())
    assert "no Sobol indices" in done.output


def test_a_study_of_format_1_is_still_shown():
    assert first_words(run("show", DATA / "sensitivity_format_1.nc").output)[:2] == [
        "parameter",
        "service_time",
    ]


def test_an_existing_output_is_kept(tmp_path):
    kept = tmp_path / "kept.nc"
    kept.write_text("mine")
    done = run("sensitivity", CONFIGS / "sensitivity.toml", "-o", kept)
    assert (done.exit_code, kept.read_text()) == (2, "mine")
    assert "--force" in done.output
