"""What the public pure functions share: flat valid points, and the static sizes of their arrays."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from qbdjax.core.blocks.window import MAX_LEVELS, Window, first_place, fit_window, plan_window
from qbdjax.core.center import CallCenter, as_arrays
from qbdjax.core.inputs import Shape, as_float, center_shape, flatten_center, is_valid
from qbdjax.core.parameters import Value, parameters_of
from qbdjax.core.quadrature.integrals import FINE, GaussRule
from qbdjax.core.quadrature.tables import WaitTable, wait_table
from qbdjax.errors import InputError

DEFAULT_LEVELS = 256
_DEPTH = 28.0


class Sizes(NamedTuple):
    levels: int
    places: int  # rows of the wait table
    whole: bool  # every level from 0 to the capacity is kept
    lumps: bool = True  # geometric levels are summed in closed form


def _known(value: object) -> np.ndarray | None:
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value)):
        return None
    return np.asarray(np.inf if value is None else value, dtype=float)


def flat_points(center: CallCenter) -> tuple[CallCenter, Shape]:
    center = as_arrays(center, as_float)
    shape = center_shape(center)
    return flatten_center(center, shape), shape


@jax.jit(static_argnames=("lumps",))
def _plan(center: CallCenter, *, lumps: bool) -> Window:
    return plan_window(sanitised(center)[0], jnp.asarray(_DEPTH), lumps=lumps)


def _enough_levels(center: CallCenter, agents: np.ndarray | None, lumps: bool) -> int:
    """A level count for a room that is unlimited, or not known until run time."""
    if not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(center)):
        with jax.ensure_compile_time_eval():
            window = _plan(flat_points(center)[0], lumps=lumps)
            needed = float(np.nanmax(np.asarray(window.high - window.low), initial=0)) + 1
        return min(1 << int(1.25 * needed).bit_length(), MAX_LEVELS)
    largest = 0 if agents is None else np.max(agents, initial=0, where=np.isfinite(agents))
    return DEFAULT_LEVELS + int(min(20 * np.sqrt(largest), 1e4))


def static_sizes(center: CallCenter, levels: int | None, *, lumps: bool = True) -> Sizes:
    if levels is not None and not 2 <= levels <= MAX_LEVELS:
        raise InputError(f"levels must be from 2 to {MAX_LEVELS:,}, not {levels}.")
    capacity, agents = _known(center.capacity), _known(center.agents)
    top = np.inf if capacity is None else np.max(capacity, initial=1, where=~np.isnan(capacity))
    if top < (levels or MAX_LEVELS):
        levels, whole = int(top) + 1, True
    else:
        levels, whole = levels or _enough_levels(center, agents, lumps), False
    room = top - (1 if agents is None else np.min(agents, initial=top, where=agents >= 1))
    return Sizes(levels, int(np.clip(np.nan_to_num(room), 1, levels)), whole, lumps)


def sanitised(center: CallCenter) -> tuple[CallCenter, Array]:
    """The flat centre with ones for each invalid point's parameters, and which points are valid."""
    valid = is_valid(center)
    safe: dict[str, Value] = {
        name: jnp.where(valid, getattr(center, name), 1.0) for name in parameters_of(center)
    }
    safe |= {name: jnp.where(valid, safe[name], 0.0) for name in safe if name.endswith("_prob")}
    return dataclasses.replace(center, **safe), valid


def window_and_table(
    center: CallCenter, sizes: Sizes, rule: GaussRule = FINE
) -> tuple[Window, WaitTable]:
    """The first stage of a solve, for flat valid points."""
    if sizes.whole:
        window = Window(jnp.zeros_like(center.capacity), center.capacity)
    else:
        window = plan_window(center, jnp.asarray(_DEPTH - 10), lumps=sizes.lumps)
        window = fit_window(center, window, sizes.levels, sizes.lumps)
    zeta = center.agents * center.service_rate
    table = wait_table(
        center.patience, zeta, center.answer_within, first_place(center, window), sizes.places, rule
    )
    return window, table
