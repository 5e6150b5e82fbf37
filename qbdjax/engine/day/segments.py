"""Days cut into segments that can be solved side by side.

The chain forgets its start. So a segment of a long forecast starts from an empty centre some time
before the intervals that it keeps, and is checked against the segment before where they overlap.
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


class Segments(NamedTuple):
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


def cut(days: Days, which: np.ndarray, tolerance: float) -> Segments:
    """The days ``which`` in segments. A short day is one segment."""
    count = days.length.shape[1]
    if count < 2 * _SHORTEST or not len(which):
        none = np.zeros_like(which)
        return Segments(which, none, none, none + count)
    parts = []
    for day in which:
        forgotten = np.concatenate([[0], np.cumsum(_forgetting(days, day))])
        enough = 5 - np.log(tolerance)
        warm_up = enough / max(forgotten[-1], 1e-9) * count
        segments = max(int(count // max(_SHORTEST, 4 * warm_up)), 1)
        edges = np.arange(segments + 1) * count // segments
        compared = forgotten[np.maximum(edges[:-1] - OVERLAP, 0)]
        begin = np.maximum(np.searchsorted(forgotten, compared - enough) - 1, 0)
        parts.append([np.full(segments, day), begin, edges[:-1], edges[1:]])
    return Segments(*np.concatenate(parts, axis=1))


def joined(segments: Segments, loose: np.ndarray) -> tuple[Segments, np.ndarray]:
    """Each ``loose`` segment joined to the one before, and the first part of each new segment."""
    heads = np.flatnonzero(~loose)
    tails = np.append(heads[1:], len(loose)) - 1
    return Segments._make(x[heads] for x in segments)._replace(end=segments.end[tails]), heads


def intervals_of(days: Days, segments: Segments) -> Days:
    """The segments as days of their own, padded with intervals of no length."""
    index = segments.begin[:, None] + np.arange((segments.end - segments.begin).max())
    at = segments.day[:, None], np.minimum(index, segments.end[:, None] - 1)
    found = jax.tree.map(lambda x: x[at], days)
    return found._replace(length=np.where(index < segments.end[:, None], found.length, 0.0))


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
