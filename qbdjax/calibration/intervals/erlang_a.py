"""Erlang A, the yardstick of a fit, from its textbook formulas. It takes a report at its word.

With patience θ, x = sμθ and y = λθ, the chance of n callers on hold is in proportion to
yⁿ·Γ(x + 1)/Γ(x + n + 1), and that of a free agent to 1/B − 1, B being Erlang's loss formula. Both
hold for a fractional s. A caller who finds n on hold is answered with chance x/(x + n + 1), after
a sum of exponential times with the rates (x + j)/θ, j = 1..n + 1.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from qbdjax.core.center import SERVICE_LEVEL_RULES
from qbdjax.engine.packing import take

_CHUNK = 512
_REACH = 7  # standard deviations of the queue that are summed


class Rows(NamedTuple):
    offered_rate: np.ndarray
    handle_time: np.ndarray
    agents: np.ndarray


def erlang_a(
    rows: Rows, outcome: str, patience: float, answer_within: float, rule: str = "offered"
) -> np.ndarray:
    """The abandoned share, the ``asa`` or the ``service_level`` of each interval, in seconds."""
    index = np.arange(len(rows.agents))
    chunks = (take(rows, index[first : first + _CHUNK]) for first in index[::_CHUNK])
    return np.concatenate(
        [_outcome(chunk, outcome, patience, answer_within, rule) for chunk in chunks]
    )


def _outcome(
    rows: Rows, outcome: str, patience: float, answer_within: float, rule: str
) -> np.ndarray:
    s, load = rows.agents[:, None], (rows.offered_rate * rows.handle_time)[:, None]
    y = rows.offered_rate[:, None] * patience
    x = y * s / load
    reach = _REACH * np.sqrt(y) + 10
    n = np.floor(np.maximum(y - x - reach, 0)) + np.arange(2 * reach.max())
    log_held = n * np.log(y) + special.gammaln(x + 1) - special.gammaln(x + n + 1)
    with np.errstate(divide="ignore"):  # far into overload, no agent is ever free
        log_free = np.log(special.gammaincc(s, load)) + special.gammaln(s + 1)
    shares = special.softmax(np.hstack([log_free + load - s * np.log(load), log_held]), axis=1)
    free, held = shares[:, 0], shares[:, 1:]
    if outcome == "abandoned":
        return (held * (n + 1) / (x + n + 1)).sum(1)
    answered = held * x / (x + n + 1)
    if outcome == "asa":
        wait = patience * (special.digamma(x + n + 2) - special.digamma(x + 1))
        return (answered * wait).sum(1) / (free + answered.sum(1))
    gone = -np.expm1(-answer_within / patience)
    in_time = free + (answered * special.betainc(n + 1, x + 1, gone)).sum(1)
    still_holding = (1 - gone) * (held * (1 - special.betainc(n + 1, x, gone))).sum(1)
    lost, early = 1 - free - answered.sum(1), 1 - in_time - still_holding
    return np.divide(*SERVICE_LEVEL_RULES[rule](1.0, in_time, lost, early))
