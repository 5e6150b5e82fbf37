"""The functions that are compiled for days. Every array has its points first."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from qbdjax.core.center import CallCenter
from qbdjax.core.day.flows import SUMS, Flows, flows_of, outputs_of
from qbdjax.core.day.integration import integrate
from qbdjax.core.day.orbit import Orbit
from qbdjax.core.day.rates import Waits
from qbdjax.core.day.state import State, Truncation, change_agents
from qbdjax.core.parameters import Value


class Stretch(NamedTuple):
    """Some intervals in a row, along the second axis. Those of no length are padding."""

    state: State
    center: CallCenter  # its law is not used
    length: Value
    start: Value  # of each interval's wait table in the columns
    places: Value


def intervals(
    stretch: Stretch, columns: Array, sizes: Array, *, counted: bool, degree: int | None
) -> tuple[State, Flows, Truncation]:
    """The last state, and each interval's flows and errors.

    ``sizes`` holds the modes in use and the degree. A static ``degree`` fixes the length of the
    loop over a step's terms, so that an accelerator need not ask the host at each.
    """
    state, center, length, start, places = jax.tree.map(lambda x: jnp.moveaxis(x, 0, -1), stretch)
    orbit, terms = Orbit(state.rows.shape[1], counted, sizes[0]), degree or sizes[1].astype(int)

    def one(n: Array, carry: tuple[State, Array]) -> tuple[State, Array]:
        state, found = carry
        now = jax.tree.map(lambda x: x[n], center)
        waits = Waits(columns, start[n], places)
        state, flows = integrate(
            change_agents(state, now, orbit), now, length[n], waits, orbit, terms
        )
        return state, found.at[n].set(jnp.stack(jax.tree.leaves((flows, state.truncation))))

    first = jax.tree.map(lambda x: x[0], center)
    tree: Any = jax.tree.structure(
        (flows_of(first, length[0], jnp.zeros((SUMS, 1))), state.truncation)
    )
    found = jnp.zeros((len(length), tree.num_leaves, len(places)))
    state, found = lax.fori_loop(0, (length > 0).any(1).sum(), one, (state, found))
    results = (state, *tree.unflatten(list(found.swapaxes(0, 1))))
    return jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), results)


def interval_slopes(
    pair: tuple[Stretch, Stretch],
    columns: Array,
    column_slopes: Array,
    sizes: Array,
    **static: Any,
) -> tuple[tuple[State, Flows], tuple[State, Flows]]:
    """``pair`` holds the stretch and its tangent."""

    def moved(parts: tuple[Array, CallCenter], columns: Array) -> tuple[State, Flows]:
        # Only what can move gets a tangent, so that the others cost nothing.
        rows, center = parts
        fixed = {name: getattr(pair[0].center, name) for name in ("agents", "capacity")}
        stretch = pair[0]._replace(
            state=pair[0].state._replace(rows=rows), center=CallCenter(**vars(center) | fixed)
        )
        return intervals(stretch, columns, sizes, **static)[:2]

    parts = [(stretch.state.rows, stretch.center) for stretch in pair]
    return jax.jvp(moved, (parts[0], columns), (parts[1], column_slopes))


def measure_slopes(points: tuple[CallCenter, Flows, Flows]) -> tuple[Array, ...]:
    center, flows, slopes = points
    return jax.jvp(lambda flows: outputs_of(center, flows), (flows,), (slopes,))[1]
