"""A fractional number of agents s, such that the measures are smooth in it.

The chain gets ⌈s⌉ agents, and its level i stands for i − (⌈s⌉ − s) callers. All agents are then
busy at a whole level, as in the usual extension of Erlang's formulas. Levels of whole callers would
put a kink in the likelihood at each whole s, which stalls a search and makes errors too small.
"""

import jax.numpy as jnp
from jax import Array, lax

from qbdjax.core.center import CallCenter
from qbdjax.core.day.orbit import Orbit
from qbdjax.core.day.state import State, change_agents
from qbdjax.core.recursion.linalg import shift


def absent(agents: Array) -> Array:
    return jnp.ceil(agents) - agents


def handed_over(state: State, center: CallCenter, orbit: Orbit) -> State:
    """`change_agents`, and then the same callers on the levels of the new agents."""
    before, after = absent(state.agents), absent(center.agents)
    state = change_agents(state._replace(low=state.low - before), center, orbit)
    low = lax.stop_gradient(jnp.round(state.low + before))
    row, move = jnp.arange(len(state.rows))[:, None], (after - before)[None]
    # Level 0 is the empty centre, whatever the fraction.
    move = jnp.where((row == 0) & (low == 0)[None], after[None], move)
    up = state.rows * jnp.where((move > 0) & (row < len(row) - 1), move, 0.0)[:, None]
    down = state.rows * jnp.where((move <= 0) & (row > 0), -move, 0.0)[:, None]
    rows = state.rows - up - down + shift(up, 1, 0) + shift(down, -1, 0)
    return state._replace(rows=rows, low=low)
