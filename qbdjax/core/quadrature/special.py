"""Special functions and a root finder, with the derivatives that JAX's own lack."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from jax.scipy import special

_MOST_STEPS = 32


def bisect(
    is_below: Callable[[Array], Array], low: Array, high: Array, steps: int | Array
) -> Array:
    """The point in [low, high] where ``is_below`` turns from true to false. No derivative.

    ``steps`` may differ from point to point, and should then be at most 32.
    """
    low, high = jnp.broadcast_arrays(lax.stop_gradient(low), lax.stop_gradient(high))

    # The verdict is carried over: XLA does not vectorise a step that overwrites its own input.
    def halve(n: int, state: tuple[Array, ...]) -> tuple[Array, ...]:
        middle, step, rises = state
        middle = middle + jnp.where(rises, step, -step)
        return middle, step * (0.5 * (n < steps)), is_below(middle)

    def halved(turns: int | Array) -> tuple[Array, ...]:
        return lax.fori_loop(0, turns, halve, (low, (high - low) / 2, jnp.ones(low.shape, bool)))

    if isinstance(steps, int):
        middle, step, rises = halved(steps)
    else:  # a GPU asks the host at every turn of a loop whose length is not known
        middle, step, rises = lax.platform_dependent(
            cpu=lambda: halved(steps.max()), default=lambda: halved(_MOST_STEPS)
        )
    return lax.stop_gradient(middle + jnp.where(rises, step, -step))


def normal_tails(z: Array) -> tuple[Array, Array]:
    """The chances that a standard normal variable is below and above ``z``, from one erfc."""
    is_high = z > 0
    smaller = special.erfc(z / jnp.where(is_high, 2**0.5, -(2**0.5))) / 2
    return jnp.where(is_high, 1 - smaller, smaller), jnp.where(is_high, smaller, 1 - smaller)


def _gamma_density(a: Array, x: Array) -> Array:
    return jnp.exp((a - 1) * jnp.log(x) - x - special.gammaln(a))


@jax.custom_jvp
def _slope_in_shape(a: Array, x: Array) -> Array:
    return lax.igamma_grad_a(a, x)


@_slope_in_shape.defjvp
def _slope_in_shape_jvp(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    # The second derivative in the shape has no closed form: a fourth-order difference of the exact
    # first derivative gives about ten digits.
    a, x = primals
    h = 1e-3 * lax.stop_gradient(jnp.minimum(a, jnp.sqrt(a)))
    steps = jnp.array([-2.0, -1.0, 1.0, 2.0]).reshape((4,) + (1,) * a.ndim)
    s = _slope_in_shape(*jnp.broadcast_arrays(a[None] + steps * h[None], x[None]))
    in_shape = (s[0] - 8 * s[1] + 8 * s[2] - s[3]) / (12 * h)
    in_x = _gamma_density(a, x) * (jnp.log(x) - special.digamma(a))
    return _slope_in_shape(a, x), in_shape * tangents[0] + in_x * tangents[1]


@jax.custom_jvp
def _gamma_tails(a: Array, x: Array) -> tuple[Array, Array]:
    return special.gammainc(a, x), special.gammaincc(a, x)


def _gamma_tails_jvp(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    slope = jnp.zeros_like(primals[1])
    partials: tuple[Callable[..., Array], ...] = (_slope_in_shape, _gamma_density)
    for partial, tangent in zip(partials, tangents, strict=True):
        if not isinstance(tangent, SymbolicZero):
            slope = slope + partial(*primals) * tangent
    return _gamma_tails(*primals), (slope, -slope)


_gamma_tails.defjvp(_gamma_tails_jvp, symbolic_zeros=True)  # type: ignore[arg-type]


def gamma_tails(a: Array, x: Array) -> tuple[Array, Array]:
    """The regularised incomplete gamma functions P(a, x) and Q(a, x), to any derivative."""
    return _gamma_tails(*jnp.broadcast_arrays(a + 0.0, jnp.clip(x, 1e-300, 1e300)))
