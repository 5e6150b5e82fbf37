import math
from pathlib import Path

import ciw
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import qbdjax as qj
from qbdjax.simulation import measures as simulation_measures

MODEL = {
    "arrival_rate": 0.7,
    "service_time": 5,
    "agents": 3,
    "capacity": 6,
    "retrial_time": 3,
    "retrial_prob": 0.8,
    "feedback_prob": 0.15,
    "redial_prob": 0.3,
}
EXPONENTIAL = {"family": "exponential", "mean": 2}
NO_ORBIT = {"retrial_prob": 0, "feedback_prob": 0, "redial_prob": 0}


def centre(patience=EXPONENTIAL, simulation=(), **model):
    return {"model": MODEL | model, "patience": patience, "simulation": dict(simulation)}


def standard_error(result, name):
    half = result[f"{name}_upper"] - result[name]
    return half / stats.t.ppf(0.975, result.attrs["replications"] - 1)


def minutes(log):
    """When each call came, left the queue and left the centre."""
    came = ((log["arrival"] - pd.Timestamp("2024-01-01")).dt.total_seconds() / 60).to_numpy()
    started = came + log["wait"].to_numpy() / 60
    return came, started, started + log["handle_time"].fillna(0).to_numpy() / 60


@pytest.fixture(scope="module")
def steady():
    return qj.simulate(centre(), duration=10_000)


def test_exponential_patience_gives_the_chain_in_every_measure(steady):
    for name in simulation_measures.RATIOS:
        error = standard_error(steady, name)
        assert abs(steady[name] - steady[f"{name}_chain"]) < 4 * error, name
        assert error < 0.02 * steady[name], name
    assert steady["status"] == 0


def test_a_deadline_per_caller_agrees_with_ciw():
    class Deadline(ciw.dists.Distribution):
        def sample(self, t=None, ind=None):
            return 4.0

    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(0.7)],
        service_distributions=[ciw.dists.Exponential(0.2)],
        number_of_servers=[3],
        queue_capacities=[3],
        reneging_time_distributions=[Deadline()],
    )
    runs = []
    for seed in range(12):
        ciw.seed(seed)
        queue = ciw.Simulation(network)
        queue.simulate_until_max_time(4300)
        calls = pd.DataFrame(queue.get_all_records()).query("200 < arrival_date < 4200")
        offered = calls.query("record_type != 'rejection'")
        answered = calls.query("record_type == 'service'")
        runs.append(
            {
                "blocked_fraction": 1 - len(offered) / len(calls),
                "abandoned_fraction": 1 - len(answered) / len(offered),
                "service_level": (answered["waiting_time"] <= 1 / 3).sum() / len(offered),
                "mean_wait": offered["waiting_time"].mean(),
                "asa": answered["waiting_time"].mean(),
            }
        )
    ours = qj.simulate(centre({"family": "deterministic", "mean": 4}, **NO_ORBIT), duration=10_000)
    for name, theirs in pd.DataFrame(runs).items():
        error = math.hypot(theirs.sem(), standard_error(ours, name))
        assert abs(ours[name] - theirs.mean()) < 3.5 * error, name
        assert error < 0.04 * theirs.mean()


def test_intervals_cover_erlang_b():
    # 3.5 erlangs on 3 lines.
    terms = [3.5**n / math.factorial(n) for n in range(4)]
    blocked = terms[-1] / sum(terms)
    runs = [
        qj.simulate(centre(capacity=3, **NO_ORBIT), duration=1000, replications=8, seed=seed)
        for seed in range(30)
    ]
    assert sum(bool(run.p_block_lower < blocked < run.p_block_upper) for run in runs) >= 25
    spread = np.std([run.p_block for run in runs])
    assert 0.6 < np.mean([standard_error(run, "p_block") for run in runs]) / spread < 1.6


def test_a_seed_gives_the_same_calls_and_another_seed_others(steady):
    xr.testing.assert_identical(steady, qj.simulate(steady))
    first, again, other = (qj.simulate(centre(), log=True, seed=n, duration=900) for n in (5, 5, 6))
    pd.testing.assert_frame_equal(first, again)
    assert not first["arrival"].head().equals(other["arrival"].head())
    longer = qj.simulate(centre(), log=True, seed=5, duration=9000)
    pd.testing.assert_frame_equal(first, longer.head(len(first)))


def test_the_log_obeys_the_rules_of_the_queue():
    log = qj.simulate(centre({"family": "deterministic", "mean": 4}), log=True, duration=4000)
    assert list(log) == ["arrival", "outcome", "wait", "handle_time", "caller", "agent"]
    came, started, left = minutes(log)
    answered, blocked = (np.asarray(log["outcome"] == x) for x in ("answered", "blocked"))
    slack = 1e-4
    assert (np.diff(came) >= 0).all()
    assert (np.diff(started[answered]) > -slack).all()
    assert (log.query("outcome == 'abandoned'")["wait"] == 240).all()
    assert log["wait"][answered].max() <= 240
    present = np.array([(left[:n] > time + slack).sum() for n, time in enumerate(came)])
    late = came > 100  # by then the callers of the warm-up have left
    assert ((present == 6) == blocked)[late].mean() > 0.999
    for who in ("agent", "caller"):
        for rows in log.groupby(who).indices.values():
            assert ((started if who == "agent" else came)[rows][1:] > left[rows][:-1] - slack).all()
    again = log.duplicated("caller", keep="last").groupby(log["outcome"], observed=True)
    for outcome, chance in {"answered": 0.15, "abandoned": 0.3, "blocked": 0.8}.items():
        calls = again.get_group(outcome)
        assert stats.binomtest(calls.sum(), len(calls), chance).pvalue > 1e-3


SHIFTS = {"interval": "8 h", "arrival_rate": [0, 1.0, 0.3], "agents": [0, 5, 2]}


def test_demand_and_agents_follow_the_intervals():
    shifts = SHIFTS | {"service_time": [5, 4, 2]}
    log = qj.simulate(centre(simulation=shifts, retrial_time=300), log=True, duration="20 d")
    came, started, _ = minutes(log)
    shift = (came // 480 % 3).astype(int)
    firsts = np.bincount(shift[~log.duplicated("caller") & (came > 5 * 1440)], minlength=3)
    assert firsts[0] == 0
    np.testing.assert_allclose(firsts[1:], [7200, 2160], rtol=0.07)
    assert (shift == 0).sum() > 500  # repeats do come at night
    answered = np.asarray(log["outcome"] == "answered")
    on_duty = np.array([0, 5, 2])[((started + 1e-4) // 480 % 3).astype(int)]
    assert (log["agent"][answered] <= on_duty[answered]).all()
    assert log["agent"].max() == 5
    means = log["handle_time"].groupby(shift).mean()
    np.testing.assert_allclose(means[[1, 2]], [240, 120], rtol=0.06)


def test_long_intervals_each_reach_their_own_steady_state():
    shifts = {"interval": 3000, "arrival_rate": [0.3, 1.0, 0.7], "agents": [2, 5, 3]}
    result = qj.simulate(centre(simulation=shifts), duration=9000)
    for name in ("abandoned_fraction", "mean_busy", "mean_orbit", "mean_queue", "occupancy"):
        assert (
            abs(result[name] - result[f"{name}_chain"]) < 4 * standard_error(result, name)
        ).all()
    np.testing.assert_allclose(result["overall_mean_busy"], result["mean_busy"].mean())


def test_callers_on_hold_wait_for_the_morning():
    shifts = {"interval": "12 h", "arrival_rate": [0.01, 0], "agents": [0, 1]}
    config = centre({"family": "infinite"}, shifts, capacity="unlimited", **NO_ORBIT)
    log = qj.simulate(config, log=True, duration="10 d")
    came, started, _ = minutes(log)
    first_of_day = np.unique(came // 1440, return_index=True)[1]
    np.testing.assert_allclose(started[first_of_day] % 1440, 720, atol=1e-3)


def test_a_large_orbit_and_a_long_queue_outgrow_the_first_state():
    # Every call is answered, so the orbit holds λβ/(1 − β) × the return time = 1200.
    config = centre(
        {"family": "infinite"},
        {"warm_up": 20_000},
        arrival_rate=1,
        service_time=1,
        agents=4,
        capacity="unlimited",
        feedback_prob=0.5,
        retrial_time=1200,
    )
    result = qj.simulate(config, duration=4000, replications=16)
    assert abs(result["mean_orbit"] - 1200) < 4 * standard_error(result, "mean_orbit") < 40

    full = centre({"family": "infinite"}, {"warm_up": 0}, arrival_rate=3, capacity=200, **NO_ORBIT)
    log = qj.simulate(full, log=True, duration=150)
    came, _, left = minutes(log)
    first = np.argmax(log["outcome"] == "blocked")
    assert (left[:first] > came[first]).sum() == 200


def test_a_centre_still_filling_up_is_inaccurate():
    config = centre(simulation={"warm_up": 0}, retrial_time=2000)
    assert qj.simulate(config, duration=2000)["status"] == qj.Status.INACCURATE


def test_what_never_happened_still_has_an_interval():
    result = qj.simulate(centre(arrival_rate=0.01, agents=6), duration=2000)
    assert result["p_block"] == 0
    assert 0 < result["p_block_chain"] < result["p_block_upper"] < 0.02


def test_no_calls_give_an_empty_log():
    log = qj.simulate(centre(arrival_rate=0), log=True)
    assert log.shape == (0, 6)
    assert qj.simulate(centre(arrival_rate=0))["attempt_rate"] == 0


def test_a_centre_with_the_users_own_law():
    law = qj.CustomPatience(lambda t: jnp.where(t < 1.5, 1.0, 0.0))
    center = qj.CallCenter(arrival_rate=0.7, service_rate=0.2, agents=3, capacity=6, patience=law)
    log = qj.simulate(center, log=True, duration=500)
    assert set(log.query("outcome == 'abandoned'")["wait"]) == {90.0}


def test_the_time_unit_changes_nothing():
    model = {"arrival_rate": "42/h", "service_time": "5 min", "retrial_time": "3 min"}
    config = centre({"family": "exponential", "mean": "2 min"}, **model)
    one, other = (
        qj.simulate(config | {"time_unit": unit}, log=True, duration="1 d") for unit in ("s", "h")
    )
    assert one["outcome"].equals(other["outcome"])
    np.testing.assert_allclose(one["wait"], other["wait"], atol=2e-3)


@pytest.mark.parametrize(
    ("config", "message"),
    [
        (centre(simulation={"durration": 5}), "Did you mean 'duration'"),
        (centre(simulation={"duration": 0}), "simulation.duration: it must be positive"),
        (centre(simulation={"duration": 1e12}), "the limit is 1,000,000,000"),
        (centre(simulation={"replications": 1}), "simulation.replications"),
        (centre(simulation={"start": "soon"}), "simulation.start"),
        (centre(simulation={"agents": [1, 2]}), "simulation.interval"),
        (centre(simulation={"interval": 5}), "add a list"),
        (centre(simulation=SHIFTS | {"agents": [1, 2]}), "agents has 2"),
        (centre(simulation=SHIFTS | {"agents": [0, 0, 0]}), "nobody is ever on duty"),
        (centre(simulation=SHIFTS | {"agents": [1, 9, 1]}), "above model.capacity"),
        (centre(agents=[3, 4]), r"model.agents: .* under \[simulation\]"),
        (centre(retrial_prob=1, redial_prob=1), "no steady state"),
    ],
)
def test_bad_input_is_named(config, message):
    with pytest.raises(qj.InputError, match=message):
        qj.simulate(config)


def test_a_stored_simulation_opens_whole():
    with xr.open_dataset(Path(__file__).parents[1] / "data/simulation_format_1.nc") as stored:
        stored.load()
    assert stored.attrs["result_kind"] == "simulation"
    assert stored["agents"].values.tolist() == SHIFTS["agents"]
    assert (stored["mean_busy_lower"] <= stored["mean_busy_upper"]).all()
    assert stored["interval"].values.tolist() == [0, 480, 960]


@pytest.mark.parametrize("log", [False, True])
def test_a_missing_device_is_named(log):
    with pytest.raises(qj.InputError, match="no device 'abacus'"):
        qj.simulate(centre(), log=log, device="abacus")
