"""The chain through a changing day, on flat batches.

    state = empty_state(orbit, levels, batch)
    for each interval:
        state = change_agents(state, center, orbit)             # state.py
        state, flows = integrate(state, center, length, waits, orbit, degree)   # integration.py
        measures = measures_of(center, flows)                   # flows.py

``center`` is the interval's flat centre, and ``waits`` hold all that counts of its law. Agents and
capacity may be fractional. `run_day` (integration.py) is that loop. Flows add up over intervals.
"""
