"""A plan from a small centre's Asterisk log, against a simulation of a large centre."""

import heapq

import numpy as np
import pandas as pd
import pytest

import qbdjax as qj

RING, TALK, PATIENCE = 8.0, 180.0, 150.0


def served(arrivals, agents, random):
    """Each call's wait, ring, talk and agent, first come first served. A hang-up has no talk."""
    free, size = [(0.0, agent) for agent in range(agents)], len(arrivals)
    draws = random.exponential(PATIENCE, size), random.exponential(TALK, size)
    rings = random.uniform(RING / 2, RING * 1.5, size)
    for time, patience, talk, ring in zip(
        *(x.tolist() for x in (arrivals, *draws, rings)), strict=True
    ):
        wait, agent = max(free[0][0] - time, 0), free[0][1]
        if patience < wait:
            yield patience, 0, None, None
        else:
            heapq.heapreplace(free, (time + wait + ring + talk, agent))
            yield wait + ring, ring, talk, agent


def queue_log():
    """Ten days of ten hours, with 12 agents."""
    random, events = np.random.default_rng(1), []
    for day in range(10):
        counts = random.poisson(random.uniform(75, 125, 20))
        times = np.sort(1800 * (np.repeat(np.arange(20), counts) + random.random(counts.sum())))
        times += 1777881600 + 86400 * day
        ends = served(times, 12, random)
        for time, (wait, ring, talk, agent) in zip(times, ends, strict=True):
            call = f"{time:.4f}|q"
            events.append((time, f"{call}|NONE|ENTERQUEUE|||1"))
            if talk is None:
                events.append((time + wait, f"{call}|NONE|ABANDON|1|1|{wait:.0f}"))
            else:
                call += f"|SIP/{agent}"
                events.append((time + wait, f"{call}|CONNECT|{wait:.0f}|1.1|{ring:.0f}"))
                events.append((time + wait + talk, f"{call}|COMPLETEAGENT|{wait:.0f}|{talk:.0f}|1"))
    return "".join(f"{time:.0f}|{rest}\n" for time, rest in sorted(events))


def service_level(agents):
    random = np.random.default_rng(2)
    arrivals = np.cumsum(random.exponential(1800 / 500, 200_000))
    calls = served(arrivals, agents, random)
    return np.mean([talk is not None and wait <= 20 for wait, _, talk, _ in calls])


@pytest.mark.manual
def test_a_plan_from_a_log_with_ringing_is_within_one_agent(tmp_path):
    (tmp_path / "queue_log").write_text(queue_log())
    fit = qj.fit(tmp_path / "queue_log", overrides={"fit.held_out": 0}, transient=True)
    forecast = pd.DataFrame({"start": ["09:00", "09:30"], "calls": 500, "handle_time": TALK})
    plan = qj.staff(forecast, fit, transient=False)
    agents = int(plan.agents[0])
    assert service_level(agents - 2) < 0.8 <= service_level(agents + 1)
    assert fit.mean_handle_time == pytest.approx(TALK, rel=0.03)
    assert fit.fitted_asa.mean() == pytest.approx(float(fit.observed_asa.mean()), rel=0.15)
