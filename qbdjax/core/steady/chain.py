"""From the rows of the recursion to what the measures need, with the tails added."""

import jax.numpy as jnp
from jax import Array

from qbdjax.core.blocks.assembly import Blocks
from qbdjax.core.blocks.levels import at_top
from qbdjax.core.blocks.paper_tail import sum_tail, tail_rates
from qbdjax.core.center import CallCenter
from qbdjax.core.measures import Chain
from qbdjax.core.methods import Method, Paper
from qbdjax.core.recursion.linalg import over_levels, shift


def tail_load(center: CallCenter, geometric: Array) -> Array:
    """The ratio of the geometric levels above s where there are such, and 0 elsewhere."""
    drain = (1 - center.feedback_prob) * center.agents * center.service_rate
    usable = geometric & (center.arrival_rate < drain)
    return jnp.where(usable, center.arrival_rate / jnp.where(usable, drain, 1.0), 0.0)


def build_chain(
    center: CallCenter, method: Method | None, blocks: Blocks, x: Array, geometric: Array
) -> tuple[Chain, Array]:
    """The solved chain, and the share of its mass that the rows ``x`` hold.

    Where ``geometric``, the top level is s and stands for all the levels from s up.
    """
    levels = blocks.levels
    probability, orbit = x[:, 0], blocks.orbit_of(x)
    share = jnp.ones_like(center.arrival_rate)
    if isinstance(method, Paper):
        share, mass, moment = sum_tail(method.orbit_limit, *tail_rates(center, levels))
        corner = jnp.where(levels.is_top, x[:, -1], 0.0)
        probability = probability * share[None] + corner * mass[None]
        orbit = orbit * share[None] + corner * moment[None]

    attempts = center.arrival_rate[None] * probability + center.retrial_rate[None] * orbit
    if isinstance(method, Paper):  # the flow back down also counts the instant retrials
        attempts = jnp.where(
            levels.is_open, shift(probability * (levels.leave + levels.rejoin), -1, 0), attempts
        )

    load = tail_load(center, geometric)
    lumped = levels.is_top & geometric[None]
    part = jnp.where(lumped, 1 - load[None], 1.0)  # of the mass that a level stands for
    mass = over_levels(probability / part)
    # XLA keeps a quotient in memory, where it would compute a product again for every measure.
    whole = part * mass[None]
    drain = (center.agents * center.service_rate * (1 - load))[None]  # the wait is exponential
    busy = jnp.minimum(levels.number, center.agents[None])
    is_full = levels.is_top & (at_top(levels, levels.number) == center.capacity)[None]
    chain = Chain(
        center=center,
        probability=probability / whole,
        orbit=orbit / whole,
        attempts=attempts / whole,
        busy=busy,
        queue=jnp.where(lumped, (load / (1 - load))[None], levels.number - busy),
        is_full=is_full,
        hangs_up=levels.hangs_up,
        answered_within=jnp.where(
            lumped, -jnp.expm1(-drain * center.answer_within[None]), levels.answered_within
        ),
        answered_wait=jnp.where(lumped, 1 / drain, levels.answered_wait),
        hangs_up_within=levels.hangs_up_within,
    )
    return chain, share / mass
