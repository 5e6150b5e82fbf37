"""Days cut into segments that can be solved side by side.

The chain forgets its start. So a segment of a long forecast starts from an empty centre some time
before the intervals that it keeps, and is checked against the segment before where they overlap.
"""

from typing import NamedTuple

import jax
import numpy as np

from qbdjax.core.center import CallCenter, uses_orbit
from qbdjax.core.parameters import Value
from qbdjax.engine.packing import take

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

    def index(self) -> np.ndarray:  # type: ignore[override]
        """The intervals of each segment, as a row. The shorter ones run on past their end."""
        return self.begin[:, None] + np.arange((self.end - self.begin).max())


def forgetting(service_rate: Value, retrial_rate: Value, returning_prob: Value) -> np.ndarray:
    """A guess at the rate at which the chain forgets. With no orbit, ``retrial_rate`` is ∞."""
    return np.minimum(service_rate / 2, retrial_rate * np.maximum(1 - returning_prob, 0.1))


def split(decay: np.ndarray, tolerance: float, count: int | None = None) -> Segments:
    """One day in ``count`` segments, by default as many as are worth their warm-up.

    ``decay`` is `forgetting` times the length of each interval.
    """
    forgotten, enough = np.concatenate([[0], np.cumsum(decay)]), 5 - np.log(tolerance)
    warm_up = enough / max(forgotten[-1], 1e-9) * len(decay)
    count = count or max(int(len(decay) // max(_SHORTEST, 4 * warm_up)), 1)
    edges = np.arange(count + 1) * len(decay) // count
    compared = forgotten[np.maximum(edges[:-1] - OVERLAP, 0)]
    begin = np.maximum(np.searchsorted(forgotten, compared - enough) - 1, 0)
    return Segments(np.zeros(count, int), begin, edges[:-1], edges[1:])


def cut(days: Days, which: np.ndarray, tolerance: float) -> Segments:
    """The days ``which`` in segments. A short day is one segment."""
    count = days.length.shape[1]
    if count < 2 * _SHORTEST or not len(which):
        none = np.zeros_like(which)
        return Segments(which, none, none, none + count)
    parts = []
    for day in which:
        center, length = take(days, day)
        retrial_rate = center.retrial_rate if uses_orbit(center).any() else np.inf
        returning = np.maximum(center.feedback_prob, center.redial_prob)
        found = split(forgetting(center.service_rate, retrial_rate, returning) * length, tolerance)
        parts.append(found._replace(day=found.day + day))
    return Segments._make(np.concatenate(each) for each in zip(*parts, strict=True))


def joined(segments: Segments, loose: np.ndarray) -> tuple[Segments, np.ndarray]:
    """Each ``loose`` segment joined to the one before, and the first part of each new segment."""
    heads = np.flatnonzero(~loose)
    tails = np.append(heads[1:], len(loose)) - 1
    return Segments._make(x[heads] for x in segments)._replace(end=segments.end[tails]), heads


def intervals_of(days: Days, segments: Segments) -> Days:
    """The segments as days of their own, padded with intervals of no length."""
    index = segments.index()
    at = segments.day[:, None], np.minimum(index, segments.end[:, None] - 1)
    found = jax.tree.map(lambda x: x[at], days)
    return found._replace(length=np.where(index < segments.end[:, None], found.length, 0.0))
