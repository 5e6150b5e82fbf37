"""Days cut into pieces that can be solved side by side.

The chain forgets its start. So a piece of a long forecast starts from an empty centre some time
before the intervals that it keeps, and is checked against the piece before where they overlap.
"""

import dataclasses
import math
from typing import NamedTuple

import jax
import numpy as np

from qbdjax.core.center import CallCenter, uses_orbit
from qbdjax.core.parameters import Value, parameters_of

OVERLAP = 2  # the intervals that are compared
_SHORTEST = 192


class Days(NamedTuple):
    """Arrays of shape (days, intervals). Those of a law may have a further axis."""

    center: CallCenter
    length: np.ndarray


class Pieces(NamedTuple):
    """Each is solved from ``begin`` and kept from ``keep``, up to ``end``. They are in order."""

    day: np.ndarray
    begin: np.ndarray
    keep: np.ndarray
    end: np.ndarray


def spread(center: CallCenter, length: np.ndarray, shape: tuple[int, ...]) -> Days:
    """With the days along one axis. A field that is the same for every day takes no more memory."""
    count = math.prod(shape[:-1])

    def flatten(x: np.ndarray, lists: int = 0) -> np.ndarray:
        tail = x.shape[x.ndim - lists :]
        own = (1, *x.shape[: x.ndim - lists])[-1:]
        if x.size != math.prod(own + tail):
            x = np.broadcast_to(x, shape[:-1] + own + tail)
        return np.broadcast_to(x.reshape(-1, *own, *tail), (count, shape[-1], *tail))

    law = jax.tree.map(flatten, center.patience, center.patience.list_axes())
    fields: dict[str, Value] = {
        name: flatten(getattr(center, name)) for name in parameters_of(center)
    }
    return Days(dataclasses.replace(center, patience=law, **fields), flatten(length))


def _forgetting(days: Days, day: int) -> np.ndarray:
    """For each interval, a guess at how many times the memory of the start falls by e in it."""
    center = jax.tree.map(lambda x: x[day], days.center)
    returning = np.maximum(center.feedback_prob, center.redial_prob)
    orbit = center.retrial_rate * np.maximum(1 - returning, 0.1)
    rate = np.minimum(center.service_rate / 2, orbit if uses_orbit(center).any() else np.inf)
    return rate * days.length[day]


def cut(days: Days, which: np.ndarray, tolerance: float) -> Pieces:
    """The days ``which`` in pieces. A short day is one piece."""
    count = days.length.shape[1]
    if count < 2 * _SHORTEST or not len(which):
        none = np.zeros_like(which)
        return Pieces(which, none, none, none + count)
    parts = []
    for day in which:
        forgotten = np.concatenate([[0], np.cumsum(_forgetting(days, day))])
        enough = 5 - np.log(tolerance)
        lead = enough / max(forgotten[-1], 1e-9) * count
        pieces = max(int(count // max(_SHORTEST, 4 * lead)), 1)
        edges = np.arange(pieces + 1) * count // pieces
        compared = forgotten[np.maximum(edges[:-1] - OVERLAP, 0)]
        begin = np.maximum(np.searchsorted(forgotten, compared - enough) - 1, 0)
        parts.append([np.full(pieces, day), begin, edges[:-1], edges[1:]])
    return Pieces(*np.concatenate(parts, axis=1))


def joined(pieces: Pieces, loose: np.ndarray) -> tuple[Pieces, np.ndarray]:
    """Each ``loose`` piece made one with the piece before, and the first part of each new piece."""
    heads = np.flatnonzero(~loose)
    tails = np.append(heads[1:], len(loose)) - 1
    return Pieces._make(x[heads] for x in pieces)._replace(end=pieces.end[tails]), heads


def intervals_of(days: Days, pieces: Pieces) -> Days:
    """The pieces as days of their own, padded with intervals of no length."""
    index = pieces.begin[:, None] + np.arange((pieces.end - pieces.begin).max())
    at = pieces.day[:, None], np.minimum(index, pieces.end[:, None] - 1)
    found = jax.tree.map(lambda x: x[at], days)
    return found._replace(length=np.where(index < pieces.end[:, None], found.length, 0.0))


def direction(center: CallCenter, name: str) -> CallCenter:
    """The tangent that moves ``name`` alike in every interval, or scales the first attempts."""
    tangent = jax.tree.map_with_path(
        lambda path, x: np.broadcast_to(
            float(jax.tree_util.keystr(path, simple=True, separator="_") == name), x.shape
        ),
        center,
    )
    if name == "demand":
        return dataclasses.replace(tangent, arrival_rate=center.arrival_rate)
    return tangent
