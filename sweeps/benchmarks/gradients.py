"""Reverse mode for one measure in every parameter of every point, against its value alone."""

from collections.abc import Iterator

import jax
import jax.numpy as jnp

import qbdjax as qj
from sweeps.benchmarks.timing import Row, best_times, duration
from sweeps.benchmarks.workloads import MEDIUM, SMALL, Workload

MOST = 2.5


def run(quick: bool) -> Iterator[Row]:
    for name, workload, modes in (("small", SMALL, 8), ("medium", MEDIUM, 12)):
        for count in (1024,) if quick else (1, 1024):
            with jax.enable_x64(True):
                value, both = _times(workload, qj.Spectral(modes), count)
            yield Row(
                f"value and gradient against the value, {name}, batch of {count:,}",
                f"{both / value:.1f}× the cost ({duration(both / count)})",
                f"at most {MOST}×",
                both <= MOST * value,
            )


def _times(workload: Workload, method: qj.Spectral, count: int) -> list[float]:
    rate, feedback, patience = workload.columns(count)
    fields = workload.fields(rate, feedback) | {"redial_prob": 0.0, "mean": patience}
    counts = {name: fields.pop(name) for name in ("agents", "capacity")}
    fields = {name: jnp.zeros(count) + value for name, value in fields.items()}

    def loss(fields: dict) -> jax.Array:
        rest = {name: value for name, value in fields.items() if name != "mean"}
        center = qj.CallCenter(**rest, **counts, patience=qj.Deterministic(fields["mean"]))
        return qj.solve(center, method).measures.p_loss.sum()

    value, both = jax.jit(loss), jax.jit(jax.value_and_grad(loss))
    return best_times(
        lambda: jax.block_until_ready(value(fields)),
        lambda: jax.block_until_ready(both(fields)),
        repeats=20,
    )
