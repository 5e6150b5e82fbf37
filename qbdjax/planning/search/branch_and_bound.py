"""Ruling out numbers of agents for many similar intervals at once, by branch and bound.

Blocking may rise and fall with the agents, but at a given number of agents it only rises with the
demand. So a number that fails in the lightest corner of a branch of intervals fails in all of them.
Each branch is scanned from where its parent stopped, and then cut in four.

Longer calls mean fewer call-backs per second, by at most κ = β/(1 − β) times the first attempts.
"Heavier" must not mean fewer attempts, so the branches lie along log h and log λ − κ·log h.
"""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from qbdjax.core.status import Status
from qbdjax.model.forecast import Demand
from qbdjax.planning.search.bracket import Bracket
from qbdjax.planning.search.model import Model, surely_missed, uncertainty
from qbdjax.planning.targets import Target

_SMALLEST_BOX = 5  # intervals: a smaller branch saves fewer solves than it costs
_MOST_FEEDBACK = 0.9  # beyond it the corners lie too far from the intervals to bound anything
_RISES_WITH_DEMAND = (
    "mean_in_system",
    "mean_busy",
    "mean_queue",
    "occupancy",
    "p_block",
    "blocked_fraction",
    "waited_fraction",
    "abandoned_fraction",
    "mean_wait",
    "asa",
    "unresolved_fraction",
)
_NEVER = 1e-15


def is_idle(found: np.ndarray) -> np.ndarray:
    """Whether no call waits or is blocked, so that more agents change only the occupancy."""
    return found["waited_fraction"] + found["p_block"] < _NEVER


def rule_out(
    model: Model, targets: Sequence[Target], demand: Demand, low: np.ndarray
) -> np.ndarray:
    """For each interval, ``low`` raised over the numbers of agents that its branches rule out."""
    if len(low) < _SMALLEST_BOX or model.feedback_prob > _MOST_FEEDBACK:
        return low
    kappa = model.feedback_prob / (1 - model.feedback_prob)
    log_time = np.log(demand.handle_time)
    places = np.stack([np.log(demand.rate) - kappa * log_time, log_time], axis=1)

    def corner(place: np.ndarray) -> Demand:
        return Demand(np.exp(place[:, 0] + kappa * place[:, 1]), np.exp(place[:, 1]))

    low = low.copy()
    for order, starts in _boxes(places * [1, 1 + kappa]):
        light, heavy = (corner(f.reduceat(places[order], starts)) for f in (np.minimum, np.maximum))
        branches = Bracket(len(starts), model.most_agents)
        branches.low = np.minimum.reduceat(low[order], starts)
        branches.scan(partial(_may_pass, model, targets, light, heavy))
        low[order] = np.maximum(low[order], branches.low.repeat(np.diff(starts, append=len(low))))
    return low


def _boxes(places: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Ever finer branches of equal counts: an order of the rows, and where each starts in it."""
    count = len(places)
    order = np.arange(count)
    depth = (count // _SMALLEST_BOX).bit_length() - 1
    for level in range(depth + 1):
        starts = np.arange(2**level) * count >> level
        if (depth - level) % 2 == 0:
            yield order, starts
        held = places[order]
        widths = np.maximum.reduceat(held, starts) - np.minimum.reduceat(held, starts)
        branch = np.arange(2**level).repeat(np.diff(starts, append=count))
        order = order[np.lexsort((held[np.arange(count), widths.argmax(1)[branch]], branch))]


def _may_pass(
    model: Model,
    targets: Sequence[Target],
    lightest: Demand,
    heaviest: Demand,
    branches: np.ndarray,
    agents: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Whether some interval of each branch might meet the targets. The scan ends if it is idle."""
    found = model.records(lightest.take(branches), agents)
    simple = [target for target in targets if _is_harder_when_heavier(target)]
    fails = surely_missed(simple, found) | (found["status"] >= Status.UNSTABLE)

    # u·blocked + v·abandoned may fall with the demand, since a blocked call cannot hang up. It is
    # v·turned + (u − v)·blocked, where turned = blocked + abandoned, and those two only rise.
    weights = {"p_abandon": (0, 1), "p_loss": (1 - model.retrial_prob, 1 - model.redial_prob)}
    blocked, abandoned = found["p_block"], found["p_abandon"]
    error = uncertainty("p_block", found) + uncertainty("p_abandon", found)
    for target in targets:
        if target.measure in weights and target.sign < 0:
            u, v = weights[target.measure]
            fails |= u * blocked + min(u, v) * abandoned - error > target.bound
            excess = found[target.measure] - error - target.bound
            rows = np.flatnonzero(~fails & (excess > 0))  # none if u ≥ v
            far = model.records(heaviest.take(branches[rows]), agents[rows])
            rise = far["p_block"] + uncertainty("p_block", far) - blocked[rows]
            fails[rows] = excess[rows] > (v - u) * rise
    return ~fails | is_idle(found), found


def _is_harder_when_heavier(target: Target) -> bool:
    if target.sign > 0:
        return target.measure == "service_level"
    return target.measure in _RISES_WITH_DEMAND
