"""Special functions and a root finder, with the derivatives that JAX's own lack."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from jax.scipy import special

_MOST_STEPS = 32
_MOST_TERMS = 100_000  # of a gamma tail, which needs about 8·√a


def bisect(
    is_below: Callable[[Array], Array], low: Array, high: Array, steps: int | Array
) -> Array:
    """The point in [low, high] where ``is_below`` turns from true to false. No derivative.

    ``steps`` may differ from point to point, and should then be at most 32.
    """
    low, high = jnp.broadcast_arrays(lax.stop_gradient(low), lax.stop_gradient(high))

    # The verdict is carried over: XLA does not vectorise a step that overwrites its own input.
    @jax.jit  # so that the two loops below trace it once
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
    """Up to a factor, P is a power series and Q a continued fraction (DLMF 8.7.1 and 8.9.2).

    Steed's algorithm makes the fraction a sum too, so one loop serves both. That compiles and runs
    in half the time of JAX's own functions, which sum both for each of the two tails.
    """
    a, x, log_gamma = jnp.broadcast_arrays(a, x, special.gammaln(a))
    is_series = x < a + 1 + 3 * jnp.minimum(a, 1)

    def add_term(_: int, state: tuple[Array, ...]) -> tuple[Array, ...]:
        n, inverse, term, total = state
        fed = n * (n - a) * inverse
        inverse = 1 / jnp.where(is_series, a + n, x + 2 * n + 1 - a - fed)
        return n + 1, inverse, term * inverse * jnp.where(is_series, x, fed), total + term

    def is_open(state: tuple[Array, ...]) -> Array:
        n, _, term, total = state
        return (n < _MOST_TERMS) & (jnp.abs(term) > jnp.finfo(term.dtype).eps / 4 * total).any()

    def add_terms(state: tuple[Array, ...]) -> tuple[Array, ...]:
        """A GPU asks the host each time that it tests for convergence, so it takes many."""
        few = partial(lax.fori_loop, 0, 4, add_term)
        many = partial(lax.fori_loop, 0, 32, add_term, unroll=8)
        return lax.platform_dependent(state, cpu=few, default=many)

    first = 1 / jnp.where(is_series, a, x + 1 - a)
    start: tuple[Array, ...] = jnp.ones((), first.dtype), first, first, jnp.zeros_like(first)
    total = lax.while_loop(is_open, add_terms, start)[-1]
    tail = total * jnp.exp(a * jnp.log(x) - x - log_gamma)
    return jnp.where(is_series, tail, 1 - tail), jnp.where(is_series, 1 - tail, tail)


def _gamma_tails_jvp(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    a, x = jnp.broadcast_arrays(*primals)
    slope = jnp.zeros_like(x)
    derivatives: tuple[Callable[..., Array], ...] = (_slope_in_shape, _gamma_density)
    for derivative, tangent in zip(derivatives, tangents, strict=True):
        if not isinstance(tangent, SymbolicZero):
            slope = slope + derivative(a, x) * jnp.broadcast_to(tangent, x.shape)
    return _gamma_tails(*primals), (slope, -slope)


_gamma_tails.defjvp(_gamma_tails_jvp, symbolic_zeros=True)  # type: ignore[arg-type]


@jax.jit
def gamma_tails(a: Array, x: Array) -> tuple[Array, Array]:
    """The regularised incomplete gamma functions P(a, x) and Q(a, x), to any derivative."""
    return _gamma_tails(jnp.asarray(a, float), jnp.clip(x, 1e-300, 1e300))
