import codecs

import numpy as np
import pytest

from qbdjax.errors import InputError
from qbdjax.model.sources import read_configuration
from tests.sweep_cases import worked, write_toml

TEXT = """# Zürich
[model]
arrival_rate = { start = "600/h", stop = "1200/h", num = 3 }
service_time = "300 s"
agents = 100
waiting_room = 20
"""


def axis(key, setting, **others):
    return (
        read_configuration(worked(model={key: setting, **others}))
        .parameters.varied[key]
        .values.tolist()
    )


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode(),
        codecs.BOM_UTF8 + TEXT.encode(),
        TEXT.encode("utf-16"),
        TEXT.replace(" ", "\xa0").encode(),
        TEXT.encode("utf-16-be"),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        TEXT.replace("\n", "\r\n").encode("cp1252"),
    ],
)
def test_a_file_reads_the_same_however_it_is_saved(tmp_path, content):
    (tmp_path / "c.toml").write_bytes(content)
    configuration = read_configuration(tmp_path / "c.toml")
    assert configuration.parameters.varied["arrival_rate"].values.tolist() == [10, 15, 20]
    assert configuration.parameters.fixed == {
        "demand_cv": 0,
        "service_time": 5,
        "agents": 100,
        "waiting_room": 20,
        "retrial_rate": 0,
        "retrial_prob": 0,
        "feedback_prob": 0,
        "redial_prob": 0,
        "answer_within": 1 / 3,
    }
    assert configuration.parameters.laws[0].family == "infinite"


def test_the_default_threshold_is_twenty_seconds_in_any_unit():
    configuration = read_configuration(worked(time_unit="seconds", model={"answer_within": None}))
    assert configuration.parameters.fixed["answer_within"] == 20


def test_ranges_hold_the_numbers_that_a_user_would_type():
    assert axis("feedback_prob", {"start": 0, "stop": 0.3, "step": 0.1}) == [0, 0.1, 0.2, 0.3]
    assert axis("feedback_prob", {"start": "15%", "stop": "5%", "step": "5%"}) == [0.15, 0.1, 0.05]
    log = {"start": 0.01, "stop": 10, "num": 4, "scale": "log"}
    assert axis("retrial_rate", log) == [0.01, 0.1, 1, 10]
    assert axis("agents", {"start": 1, "stop": 8, "step": 3}) == [1, 4, 7]
    assert axis("agents", {"start": 1, "stop": 3, "num": 9}) == [1, 2, 3]


def test_lists_become_monotonic_axes():
    assert axis("agents", [5, 3, 4, 3]) == [3, 4, 5]
    assert axis("agents", np.array([5, 4])) == [5, 4]
    assert axis("agents", range(2, 4)) == [2, 3]
    assert axis("capacity", [8, "unlimited"]) == [8, np.inf]


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"model": {"agnets": 3}}, "model.agnets: unknown key. Did you mean 'agents'"),
        ({"modle": {}}, "Did you mean 'model'"),
        ({"agents": 3}, r"Put it under \[model\]"),
        ({"patience": {"redial_prob": 0.3}}, r"patience.redial_prob: .* under \[model\]"),
        ({"model": {"time_unit": "s"}}, "above the first table"),
        ({"model": {"arrival_rate": -1}}, "model.arrival_rate: it must be 0 or more"),
        ({"model": {"arrival_rate": [1, float("nan")]}}, "model.arrival_rate"),
        ({"model": {"arrival_rate": []}}, "at least one value"),
        ({"model": {"arrival_rate": None}}, "arrival_rate: this key is missing"),
        ({"model": {"arrival_rate": "600/fortnight"}}, "not a known unit"),
        ({"model": {"capacity": 2}}, "capacity: it must be at least the number of agents"),
        ({"model": {"agents": [9, 10]}}, "at least the number of agents"),
        ({"model": {"retrial_prob": 80}}, 'write 0.8 or "80%"'),
        ({"model": {"service_time": 5}}, "is given too"),
        ({"model": {"waiting_room": 5}}, "is given too"),
        ({"model": {"retrial_rate": None}}, "retrial_time: this key .* is needed"),
        ({"model": {"agents": 2.5}}, "whole number"),
        ({"model": {"agents": [True]}}, "not a number"),
        ({"model": {"agents": 10**9}}, "from 1 to 100,000"),
        ({"model": {"capacity": 10**9}}, "at most 1,000,000 above"),
        ({"model": {"agents": {"start": 1, "stop": 3, "step": 0}}}, "not 0"),
        ({"model": {"arrival_rate": {"start": 0, "stop": 1, "step": 1e-12}}}, "at most 10,000,000"),
        ({"patience": {"family": "weibul"}}, "Did you mean 'weibull'"),
        ({"patience": {"family": "gamma"}}, "patience.shape: this key is missing"),
        ({"patience": {"family": "uniform", "mean": None, "low": 2, "high": 1}}, "above low"),
        ({"solver": {"method": "paper"}}, "orbit_limit: this key is missing"),
        ({"solver": {"method": "paper", "orbit_limit": 10**6}}, "from 0 to 2,000"),
        ({"solver": {"modes": 8}}, 'Set method = "spectral"'),
        ({"solver": {"tolerance": 1e-15}}, "from 1e-11"),
        ({"output": {"measures": ["p_los"]}}, "Did you mean 'p_loss'"),
        ({"output": {"gradients": ["agents"]}}, "not one continuous number"),
        ({"output": {"float32": True}, "solver": {"tolerance": 1e-9}}, "seven digits"),
        ({"time_unit": "moons"}, "time_unit"),
    ],
)
def test_bad_input_names_the_key_and_the_remedy(tables, message):
    with pytest.raises(InputError, match=message):
        read_configuration(worked(**tables))


def test_a_gradient_in_a_probability_needs_a_return_time():
    model = {"retrial_rate": None, "retrial_prob": 0, "feedback_prob": 0}
    with pytest.raises(InputError, match="needed for a gradient in redial_prob"):
        read_configuration(worked(model=model, output={"gradients": ["redial_prob"]}))


def test_broken_toml_names_the_file_and_the_line(tmp_path):
    (tmp_path / "c.toml").write_text("[model]\nservice_time = 5 min\n")
    with pytest.raises(InputError, match=r"c\.toml is not valid TOML.*line 2"):
        read_configuration(tmp_path / "c.toml")


def test_an_override_displaces_the_other_form_of_its_key():
    given = worked(solver={"method": "paper", "orbit_limit": 5})
    overrides = ["model.service_time=4 min", "model.agents=[2, 3]", "solver.method=auto"]
    configuration = read_configuration(given, overrides)
    assert configuration.parameters.center({"agents": 2}).service_rate == 0.25
    assert configuration.parameters.varied["agents"].values.tolist() == [2, 3]
    assert configuration.parameters.solver.build(configuration.parameters.fixed) is None
    assert given == worked(solver={"method": "paper", "orbit_limit": 5})


def test_an_override_reaches_one_of_several_laws():
    laws = [{"family": "exponential", "mean": 1}, {"family": "exponential", "mean": 2}]
    configuration = read_configuration(worked(patience=laws), {"patience.2.mean": "30 s"})
    found = {law.label: law.fixed["patience_mean"] for law in configuration.parameters.laws}
    assert found == {"exponential_1": 1, "exponential_2": 0.5}


def test_a_base_keeps_its_own_time_unit(tmp_path):
    write_toml(tmp_path / "base.toml", worked(design={"table": {"answer_within": [1]}}))
    over = {"base": "base.toml", "time_unit": "s", "model": {"agents": 4}}
    configuration = read_configuration(write_toml(tmp_path / "c.toml", over))
    assert configuration.parameters.fixed["agents"] == 4
    assert configuration.parameters.fixed["arrival_rate"] == 0.009
    assert configuration.parameters.laws[0].fixed == {"patience_mean": 60}
    assert configuration.parameters.design.columns["answer_within"].tolist() == [60]


def test_a_file_cannot_be_its_own_base(tmp_path):
    with pytest.raises(InputError, match="its own base"):
        read_configuration(write_toml(tmp_path / "c.toml", {"base": "c.toml"}))
