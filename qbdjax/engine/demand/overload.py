"""What a centre with no steady state tends to: its shares have limits, and its waits have none."""

from collections.abc import Mapping, Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from qbdjax.core.center import SERVICE_LEVEL_RULES, CallCenter, as_arrays
from qbdjax.core.inputs import flatten_center
from qbdjax.core.quadrature.tables import wait_table
from qbdjax.core.status import Status
from qbdjax.engine.batches import direction
from qbdjax.engine.demand.scenarios import COUNTED
from qbdjax.engine.packing import take
from qbdjax.engine.steady.points import gradient_name

_BATCH = 256


def _pad(count: int) -> np.ndarray:
    """The numbers of so many points, in whole batches, so that one compiled program serves."""
    return np.arange(-(-count // _BATCH) * _BATCH).reshape(-1, _BATCH) % count


@jax.jit
def _never_hangs_up(center: CallCenter) -> Array:
    return jax.vmap(lambda law, _: law.never_hangs_up())(center.patience, center.agents)


def critical_rate(center: CallCenter) -> np.ndarray:
    """The arrival rate from which an unlimited room has no steady state, for flat points.

    In an endless queue, (1 − p)/p callers hang up for each one served, p being S(∞). It is infinite
    where there is no such rate, and in a limited room.
    """
    count, endless = len(center.agents), center.capacity == np.inf
    if not endless.any():
        return np.full(count, np.inf)
    with jax.enable_x64(True):
        p = np.concatenate([_never_hangs_up(take(center, rows)) for rows in _pad(count)])[:count]
    with np.errstate(all="ignore"):
        lost = np.where(center.redial_prob < 1, (1 - center.redial_prob) * (1 - p) / p, 0.0)
        rate = center.agents * center.service_rate * (1 - center.feedback_prob + lost)
    return np.where(endless & (center.arrival_rate > 0), rate, np.inf)


def _limits(c: CallCenter, *, has_lines: bool) -> dict[str, Array]:
    """Every agent is busy for ever, and the queue is endless or the room full. NaN has no bound."""
    zeta, room = c.agents * c.service_rate, c.capacity - c.agents
    endless, waits = room == jnp.inf, room > 0
    # In an endless queue, all hang up who ever would.
    patient, early = jax.vmap(lambda law, t: (law.never_hangs_up(), law.cdf(t)))(
        c.patience, c.answer_within
    )
    lost, in_time, wait = 1 - patient, jnp.zeros_like(zeta), jnp.full_like(zeta, jnp.nan)
    offered = (c.arrival_rate + c.feedback_prob * zeta) / (1 - c.redial_prob * lost)
    if has_lines:  # a caller who gets a line gets the last one
        last = jnp.where(endless | ~waits, 0.0, room - 1)
        table = wait_table(c.patience, zeta, c.answer_within, last, 1)
        rate, answered_within, answered_wait, hangs_up_within = (x[:, 0] for x in table[:4])

        def by_room(if_endless: Array, if_full: Array, if_none: float) -> Array:
            return jnp.where(endless, if_endless, jnp.where(waits, if_full, if_none))

        lost, early = by_room(lost, rate / (rate + zeta), 0), by_room(early, hangs_up_within, 0)
        in_time, wait = by_room(in_time, answered_within, 1), by_room(wait, answered_wait, 0)
        offered = jnp.where(endless, offered, zeta / (1 - lost))
    # Where everyone calls again, the orbit and the attempts grow too. A limited room overflows
    # either so, or under the paper's method, whose tail has no sum.
    orbit_grows = ~endless | ((c.redial_prob == 1) & (patient < 1))
    offered = jnp.where(endless & orbit_grows, jnp.nan, offered)
    attempts, queue = jnp.where(endless, offered, jnp.nan), jnp.where(endless, jnp.nan, room)
    met, counted = SERVICE_LEVEL_RULES[c.service_level_rule](
        jnp.ones_like(lost), in_time, lost, early
    )
    returning = attempts - c.arrival_rate
    limits = {
        "mean_in_system": c.agents + queue,
        "mean_busy": c.agents,
        "mean_queue": queue,
        "mean_orbit": returning / jnp.where(c.retrial_rate > 0, c.retrial_rate, 1.0),
        "occupancy": jnp.ones_like(zeta),
        "p_block": 1.0 * ~endless,
        "p_abandon": lost * endless,
        "p_loss": (1 - c.redial_prob) * lost * endless,
        "attempt_rate": attempts,
        "offered_rate": offered,
        "blocked_fraction": 1.0 * ~endless,
        "waited_fraction": 1.0 * waits,
        "abandoned_fraction": lost,
        "service_level": met / jnp.where(counted > 0, counted, 1.0),
        "mean_wait": queue / offered,
        "asa": wait / (1 - lost),
        "unresolved_fraction": (1 - c.redial_prob) * lost * offered / c.arrival_rate,
        COUNTED: counted,
    }
    return {
        name: jnp.where(endless | (c.retrial_prob == 1), x, jnp.nan) for name, x in limits.items()
    }


@partial(jax.jit, static_argnames=("has_lines",))
def _limits_and_slopes(
    center: CallCenter, tangents: dict[str, CallCenter], *, has_lines: bool
) -> dict[str, Array]:
    limits = partial(_limits, has_lines=has_lines)
    found = limits(center)
    for parameter, tangent in tangents.items():
        slopes = jax.jvp(limits, (center,), (tangent,))[1]
        found |= {gradient_name(name, parameter): slope for name, slope in slopes.items()}
    return found


def with_limits(
    solved: Mapping[str, np.ndarray], center: CallCenter, gradients: Sequence[str] = ()
) -> dict[str, np.ndarray]:
    """The result of `solve_points` for ``center``, with the limits of its unstable points.

    Those keep their status, and NaN for each measure that grows without bound.
    """
    unstable = solved["status"] == Status.UNSTABLE
    if not unstable.any():
        return dict(solved)
    center = flatten_center(as_arrays(center, partial(np.asarray, dtype=float)), unstable.shape, np)
    rows, filled = np.flatnonzero(unstable), {name: x.copy() for name, x in solved.items()}
    has_lines = bool(np.isfinite(center.capacity[rows]).any())
    for some in rows[_pad(len(rows))]:
        batch = take(center, some)
        tangents = {name: direction(batch, name) for name in gradients}
        with jax.enable_x64(True):
            found = _limits_and_slopes(batch, tangents, has_lines=has_lines)
        for name in found.keys() & filled.keys():
            filled[name].flat[some] = found[name]
    filled["error_estimate"][unstable] = 0.0
    return filled
