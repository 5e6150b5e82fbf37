"""Run replications side by side, a block of attempts at a time, in bounded memory."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial

import jax
import numpy as np

from qbdjax.core.patience import Patience
from qbdjax.engine.compile_options import known
from qbdjax.engine.devices import find_devices
from qbdjax.simulation.demand import Demand
from qbdjax.simulation.real_queue import Attempts, Draws, Rota, State, advance
from qbdjax.simulation.setup import Setup

# Each replication has its own random stream, cut into blocks of this many attempts. A change here
# changes what a seed gives.
_STEPS = 4096
_MAX_ORBIT_SIDE = 512
_OVERTIME = 48  # intervals


def attempts_of(setup: Setup, replications: Sequence[int]) -> Iterator[Attempts]:
    """Blocks of shape (replications, attempts), from the warm-up until past the duration."""
    if not setup.center.arrival_rate.any():
        return
    demand = Demand(setup, replications)
    rota, state = _rota(setup), _empty_state(setup, len(replications))
    streams = [np.random.default_rng([setup.seed, number]) for number in replications]
    # First attempts are a Poisson process of rate 1 on the clock of expected demand.
    clock = demand.start + np.array([each.exponential() for each in streams])
    device = find_devices(setup.device)[0]
    with jax.enable_x64(True), jax.default_device(device):
        rota = jax.device_put(rota)
    while True:
        gaps, work, delay = np.stack([x.exponential(size=(3, _STEPS)) for x in streams], axis=1)
        clocks = np.cumsum(np.column_stack([clock, gaps]), axis=1)
        coins = np.stack([each.random(_STEPS) for each in streams])
        keys = np.stack([each.integers(2**32, size=2, dtype=np.uint32) for each in streams])
        with jax.enable_x64(True), jax.default_device(device):
            patience = _draw_patience(setup.center.patience, keys)
            draws = Draws(demand.time_of(clocks[:, :-1]), patience, work, delay, coins)
            state, block = _advance_with_room(setup, rota, state, draws)
        clock = clocks[np.arange(len(clock)), block.is_first.sum(1)]
        yield block
        if block.time[:, -1].min() >= setup.duration:
            return


@jax.jit
def _draw_patience(law: Patience, keys: jax.Array) -> jax.Array:
    ready = law.prepared(1.0)
    wrap = partial(jax.random.wrap_key_data, impl="threefry2x32")
    return jax.vmap(lambda key: ready.sample(wrap(key), (_STEPS,)))(keys)


def _padded(count: float) -> int:
    """One of a few sizes, so that similar centres share a compilation."""
    return max(16, int(2 ** np.ceil(np.log2(max(count, 1)))))


def _rota(setup: Setup) -> Rota:
    center = setup.center

    def each_interval(values: np.ndarray) -> np.ndarray:
        """A day does not come round again: its last agents stay for the callers who still hold."""
        overtime = _OVERTIME if setup.parameters.day else 0
        return np.pad(setup.each_interval(values), (0, overtime), "edge")

    agents = each_interval(center.agents) if np.ptp(center.agents) else center.agents.flat[:1]
    places = np.arange(len(agents))
    off_duty = np.zeros((len(agents), _padded(agents.max())), np.int32)
    for agent in range(int(agents.min()), int(agents.max())):
        shifts = np.flatnonzero(agents > agent)
        shifts = np.append(shifts, shifts[0] + len(agents))
        off_duty[:, agent] = shifts[np.searchsorted(shifts, places)] - places
    return Rota(
        np.float64(setup.interval),
        each_interval(1 / center.service_rate),
        each_interval(center.capacity),
        off_duty,
        np.array([center.feedback_prob, center.redial_prob, center.retrial_prob]),
        np.float64(1 / center.retrial_rate if center.retrial_rate else 0),
    )


def _empty_state(setup: Setup, batch: int) -> State:
    agents, capacity = setup.center.agents.max(), setup.center.capacity.max()
    seats = np.where(np.arange(_padded(agents)) < agents, -np.inf, np.inf)
    lines = 0 if capacity == np.inf else _padded(min(capacity, 2 * agents + 64))
    side = 16
    return State(
        np.tile(seats, (batch, 1)),
        np.full((batch, lines), -np.inf),
        np.full((batch, side, side), np.inf),
        np.full((batch, side), np.inf),
        np.full((batch, side), np.inf),
        np.zeros((batch, side, side), np.int64),
        np.zeros(batch, np.int64),
    )


@cache
def _compiled_advance() -> Callable[[Rota, State, Draws], tuple[State, Attempts]]:
    # Quick to compile and long to run, so it is optimised whatever XLA_FLAGS says.
    return jax.jit(advance, compiler_options=known({"xla_backend_optimization_level": 2}))


def _advance_with_room(
    setup: Setup, rota: Rota, state: State, draws: Draws
) -> tuple[State, Attempts]:
    """`advance`, again with a larger state for as long as it runs out of lines or orbit."""
    while True:
        after, block = jax.device_get(_compiled_advance()(rota, state, draws))
        counts = block.time < setup.duration
        if (block.no_line & counts).any():
            more = ((0, 0), (0, 3 * state.line_free.shape[1]))
            state = state._replace(line_free=np.pad(state.line_free, more, constant_values=-np.inf))
        elif (block.no_place & counts).any():
            state = _with_larger_orbit(setup, state)
        else:
            return after, block


def _with_larger_orbit(setup: Setup, state: State) -> State:
    side = state.due.shape[1]
    if side >= _MAX_ORBIT_SIDE:
        raise setup.error(
            "duration",
            f"more than {side**2:,} callers are waiting to call again, which is the limit. "
            "Shorten the run, add agents, or let more callers give up.",
        )
    extra = min(3 * side, _MAX_ORBIT_SIDE - side)
    more = ((0, 0), (0, extra), (0, extra))
    due = np.pad(state.due, more, constant_values=np.inf)
    return state._replace(
        due=due, earliest=due.min(2), latest=due.max(2), who=np.pad(state.who, more)
    )
