import numpy as np
import pandas as pd
import pytest

import qbdjax as qj
from sweeps import replay

pytestmark = pytest.mark.manual


def test_plans_keep_their_promise_on_days_that_vary_only_if_they_have_a_history():
    random, days = np.random.default_rng(0), pd.date_range("2026-01-05 08:00", periods=70)
    # Of six days, each has one of the factors. So their mean is an unbiased forecast.
    factors = np.resize([0.7, 1.3, 0.85, 1.15, 0.95, 1.05], len(days))
    arrival = [
        day + pd.to_timedelta(random.uniform(0, 12 * 3600, random.poisson(960 * factor)), "s")
        for day, factor in zip(days, factors, strict=True)
    ]
    log = pd.DataFrame({"arrival": np.sort(np.concatenate(arrival))})
    log = log.assign(outcome="answered", wait=0, handle_time=180)
    found = replay.outcomes(qj.read_calls(log))
    exact, uncertain = found.itertuples()
    assert exact.days == 28
    assert exact.delivered < exact.promised - 0.02
    assert uncertain.delivered == pytest.approx(uncertain.promised, abs=0.02)
    assert uncertain.delivered > 0.8 and uncertain.hours > exact.hours
