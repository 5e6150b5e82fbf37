"""The search against trying every number of agents."""

import numpy as np
import pytest

import qbdjax as qj
from qbdjax.core.measures import MEASURES
from qbdjax.model.centre import read_centre
from qbdjax.model.forecast import Demand
from qbdjax.planning.problem import DemandOptions, read_problem
from qbdjax.planning.search.model import Model
from qbdjax.planning.search.steady import fewest_agents

LINES = 14


def centre(mean, **model):
    patience = {"family": "exponential", "mean": mean}
    return {"time_unit": "s", "model": {"capacity": LINES, **model}, "patience": patience}


CENTRES = {
    "patient": centre(900),
    "hasty": centre(15),
    "returning": centre(60, retrial_time=600, retrial_prob=0.5, feedback_prob=0.2, redial_prob=0.3),
}


def some_demand(count, most_load):
    random = np.random.default_rng(count)
    handle_time = random.uniform(150, 300, count)
    return Demand(random.uniform(0.2, most_load, count) / handle_time, handle_time)


def every_number(configuration, demand):
    """Each measure by interval and by number of agents."""
    table = {"arrival_rate": demand.rate, "service_time": demand.handle_time}
    overrides = {"design.table": table, "model.agents": list(range(1, LINES + 1))}
    return qj.sweep(configuration, overrides=overrides).transpose("sample", "agents")


def first_true(met):
    return np.where(met.any(1), met.argmax(1) + 1, np.nan)


def problem_of(configuration, targets):
    rows = {"start": ["09:00", "09:30"], "calls": [1, 1], "handle_time": [180, 180]}
    return read_problem(rows, read_centre(configuration), targets, False, DemandOptions(), {})


def search(configuration, targets, demand, kind=Model):
    problem = problem_of(configuration, targets)
    return fewest_agents(kind(problem), problem.targets, demand)


@pytest.mark.parametrize("name", CENTRES)
def test_the_answer_is_the_least_for_targets_on_every_measure(name):
    demand, random = some_demand(18, 10), np.random.default_rng(0)
    solved = every_number(CENTRES[name], demand)
    varying = [measure for measure in MEASURES if np.ptp(solved[measure].values) > 0]
    for first in varying:
        for measures in ([first], [first, *random.choice(varying, 2)]):
            targets, met = [], True
            for measure in measures:
                values = solved[measure].values
                ordered = np.sort(values[values > 1e-6])
                # A bound in a clear gap, so that no answer rests on the last digits.
                gaps = np.flatnonzero(ordered[1:] > 1.001 * ordered[:-1])
                bound = 1.0005 * ordered[random.choice(gaps)]
                at_least = (measure == "service_level") != (random.random() < 0.2)
                targets.append(f"{measure}{'>=' if at_least else '<='}{bound}")
                met = met & (values >= bound if at_least else values <= bound)
            needs = search(CENTRES[name], targets, demand)
            np.testing.assert_array_equal(needs.agents, first_true(met), err_msg=str(targets))
            assert not needs.inaccurate.any()


def test_a_target_that_the_most_agents_would_miss_is_met_by_fewer():
    # A caller who hangs up frees a line sooner than one who is served.
    demand = Demand(np.array([10 / 200]), np.array([200.0]))
    solved = every_number(CENTRES["hasty"], demand)
    met = ((solved.p_block <= 0.01) & (solved.service_level >= 0.7)).values
    assert met.any() and not met[0, 0] and not met[0, -1]
    needs = search(CENTRES["hasty"], ["p_block<=1%", "service_level>=70%"], demand)
    np.testing.assert_array_equal(needs.agents, first_true(met))


def test_a_long_forecast_takes_about_two_solves_a_row_in_a_few_batches():
    demand, sizes = some_demand(20_000, 280), []

    class Watched(Model):
        def records(self, demand, agents, *tolerance):
            sizes.append(len(agents))
            return super().records(demand, agents, *tolerance)

    needs = search({}, "service_level>=0.8", demand, Watched)
    assert sum(sizes) < 2.2 * 20_000 and len(sizes) < 20
    model = Model(problem_of({}, "service_level>=0.8"))
    assert (model.records(demand, needs.agents)["service_level"] >= 0.8).all()
    assert not (model.records(demand, needs.agents - 1)["service_level"] >= 0.8).any()


def test_an_inaccurate_solve_that_could_change_the_answer_puts_it_in_doubt():
    class Inaccurate(Model):
        def records(self, demand, agents, *tolerance):
            found = super().records(demand, agents)
            found["status"], found["error_estimate"] = agents == 13, 0.01 * (agents == 13)
            return found

    demand = Demand(np.array([100 / 1800]), np.array([180.0]))
    # 13 agents give 0.7956, which within 1% may be 0.8 but not 0.88.
    for bound, inaccurate in ((0.8, True), (0.88, False)):
        needs = search({}, f"service_level>={bound}", demand, Inaccurate)
        assert (needs.agents.item(), needs.inaccurate.item()) == (14, inaccurate)
