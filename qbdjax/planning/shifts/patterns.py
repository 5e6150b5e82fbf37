"""Every way to work the shifts during a forecast, as the variables of an integer programme.

One variable counts the people on each kind of shift and start, and others how many of them take a
break at each time (Aykin, 1996). Breaks that cannot meet are chosen apart, so their choices add up
and do not multiply.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse

from qbdjax.errors import InputError
from qbdjax.planning.shifts.kinds import DAY, ShiftKind, Shifts, clock_text, span_text

MOST_PATTERNS = 20_000  # in one day
_MOST_TO_LIST = 60  # variables
_Breaks = tuple[tuple[int, int], ...]  # the start after that of the shift, and the length, of each


class Calendar(NamedTuple):
    """The rows of a forecast, in the order of time. Times are in whole seconds."""

    elapsed: np.ndarray
    wall: np.ndarray  # what the clock shows, counted from a midnight
    interval: int
    has_calls: np.ndarray
    period: int  # after which the forecast repeats, or 0

    @classmethod
    def of(cls, rows: xr.Dataset) -> "Calendar":
        """A forecast repeats if it has whole days with no gap, and calls at its start or end."""
        elapsed, interval = (
            rows["elapsed"].values.round().astype(int),
            rows.attrs["interval_seconds"],
        )
        wall, has_calls = rows["start"].values.astype("M8[s]").astype(int), rows["calls"].values > 0
        if not rows.attrs["has_dates"]:
            wall = wall[0] + elapsed
        interval = max(round(interval), 1)
        is_whole = (np.diff(elapsed) == interval).all() and not (np.ptp(wall) + interval) % DAY
        repeats = is_whole and has_calls[[0, -1]].any()
        return cls(elapsed, wall, interval, has_calls, int(len(elapsed) * interval * repeats))

    def wall_at(self, elapsed: np.ndarray) -> np.ndarray:
        """Between the rows, the clock is that of the nearest."""
        nearest = np.searchsorted((self.elapsed[1:] + self.elapsed[:-1]) / 2, elapsed)
        return self.wall[nearest] + elapsed - self.elapsed[nearest]

    def rows(self, begin: np.ndarray, length: int) -> sparse.csc_array:
        """A column for each span of time, with 1 in the rows that it meets."""
        count, starts = len(self.elapsed), self.elapsed
        if self.period:
            starts = np.concatenate([starts, starts + self.period])
        first = np.searchsorted(starts + self.interval, begin, "right")
        sizes = np.searchsorted(starts, begin + length) - first
        ends = np.cumsum(sizes)
        rows = (np.repeat(first + sizes - ends, sizes) + np.arange(sizes.sum())) % count
        return sparse.csc_array((np.ones(len(rows)), rows, np.append(0, ends)), (count, len(begin)))


class Worked(NamedTuple):
    """People who work the same times."""

    kind: ShiftKind
    begin: int  # elapsed
    breaks: _Breaks
    people: int


class Patterns:
    """Arrays with a column for each variable. ``people`` is a vector of those variables."""

    def __init__(self, shifts: Shifts, calendar: Calendar) -> None:
        self.calendar, self.kinds = calendar, shifts.kinds
        self._begins = [_begins(kind, calendar) for kind in self.kinds]
        self._groups = [_break_groups(kind, calendar.interval) for kind in self.kinds]
        days = [calendar.wall_at(begins) // DAY for begins in self._begins]
        widths = [1 + sum(map(len, groups)) for groups in self._groups]
        self._check_size(shifts, days, widths)

        duty, links, limits, most, cost = [], [], [], [], []
        for kind, begins, groups, day in zip(
            self.kinds, self._begins, self._groups, days, strict=True
        ):
            duty.append(calendar.rows(begins, kind.length))
            for choice in (choice for group in groups for choice in group):
                away = [calendar.rows(begins + after, length) for after, length in choice]
                duty.append(-sum(away[1:], away[0]).sign())
            group_of = np.repeat(np.arange(-1, len(groups)), [1, *map(len, groups)])
            is_start = 1.0 * (group_of < 0)
            link = (group_of == np.arange(len(groups))[:, None]) - is_start
            links.append(sparse.kron(link, sparse.eye_array(len(begins))))
            limited = np.unique(day if kind.most < np.inf else day[:0])
            limits.append(sparse.kron([is_start], sparse.coo_array(day == limited[:, None])))
            most.append(np.full(len(limited), kind.most))
            cost.append(np.repeat(kind.cost * is_start, len(begins)))
        self.on_duty = sparse.hstack(duty, "csc")  # a row for each interval
        self.links = sparse.block_diag(links, "csc")  # 0 if everyone takes each break once
        self.limits, self.most = sparse.block_diag(limits, "csc"), np.concatenate(most)
        self.cost = np.concatenate(cost)
        self.day = np.concatenate([np.tile(*pair) for pair in zip(days, widths, strict=True)])

    @staticmethod
    def _check_size(shifts: Shifts, days: list[np.ndarray], widths: list[int]) -> None:
        starts = [np.unique(day, return_counts=True)[1].max(initial=0) for day in days]
        if sum(sizes := np.multiply(starts, widths)) > MOST_PATTERNS:
            raise _too_many(shifts.kinds[sizes.argmax()])

    def uncovered(self) -> np.ndarray:
        """The rows with calls in which nobody can be on duty."""
        covered = np.zeros(len(self.calendar.elapsed), bool)
        for kind, begins, groups in zip(self.kinds, self._begins, self._groups, strict=True):
            offsets = np.arange(0, kind.length, self.calendar.interval)
            for group in groups:
                offsets = offsets[[not all(_is_in(each, x) for each in group) for x in offsets]]
            covered[self.calendar.rows(np.add.outer(begins, offsets).ravel(), 1).indices] = True
        return np.flatnonzero(self.calendar.has_calls & ~covered)

    def unused(self) -> list[ShiftKind]:
        """The kinds of shift that have no start."""
        return [kind for kind, at in zip(self.kinds, self._begins, strict=True) if not len(at)]

    def worked(self, people: np.ndarray) -> list[Worked]:
        """In the order of their starts. Who has the earliest of one break has that of the next."""
        found, first = [], 0
        for kind, begins, groups in zip(self.kinds, self._begins, self._groups, strict=True):
            edges = np.cumsum([1, *map(len, groups)])
            table = people[first : first + edges[-1] * len(begins)].reshape(edges[-1], -1)
            first += table.size
            for column in np.flatnonzero(table[0]):
                served = [np.cumsum(part) for part in np.split(table[:, column], edges[:-1])]
                cuts = np.unique([0, *np.concatenate(served)])
                for person, count in zip(cuts[:-1], np.diff(cuts), strict=True):
                    choices = [np.searchsorted(each, person, "right") for each in served[1:]]
                    breaks = sum((group[n] for group, n in zip(groups, choices, strict=True)), ())
                    found.append(Worked(kind, int(begins[column]), breaks, int(count)))
        return sorted(found, key=lambda each: each.begin)

    def all_schedules(self, budget: float, most: int) -> np.ndarray | None:
        """Every schedule within the budget and the limits, or None if there are over ``most``."""
        if len(self.cost) > _MOST_TO_LIST:
            return None
        found = np.zeros((1, len(self.cost)), np.int16)
        for person in self._single_people():
            room = [(budget - found @ self.cost) / (self.cost @ person)]
            room += [
                (self.most - found @ self.limits.T).T[n]
                for n in np.flatnonzero(self.limits @ person)
            ]
            choices = np.floor(np.min(room, axis=0)) + 1
            if choices.sum() > most or choices.max() > 10_000:
                return None
            counts = choices.astype(int)
            added = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
            found = np.repeat(found, counts, axis=0) + np.outer(added.astype(np.int16), person)
        return found

    def _single_people(self) -> Iterator[np.ndarray]:
        """One person on each shift, start and set of breaks."""
        first = 0
        for begins, groups in zip(self._begins, self._groups, strict=True):
            edges = np.cumsum([0, 1, *map(len, groups)])
            for start, *choice in np.ndindex(len(begins), *np.diff(edges)):
                person = np.zeros(len(self.cost), np.int16)
                person[first + start + (edges[:-1] + choice) * len(begins)] = 1
                yield person
            first += edges[-1] * len(begins)


def _is_in(breaks: _Breaks, offset: int | np.integer) -> bool:
    return any(after <= offset < after + length for after, length in breaks)


def _too_many(kind: ShiftKind) -> InputError:
    return kind.section.error(
        "",
        f"the shifts have more than the limit of {MOST_PATTERNS:,} patterns of start and breaks "
        f"in a day, and {kind.name!r} has the most. Allow fewer starts, or narrow the times of its "
        "breaks.",
    )


def _check_whole(kind: ShiftKind, key: str, length: int, interval: int) -> None:
    if length % interval:
        raise kind.section.error(
            key,
            f"{span_text(length)} is no whole number of the forecast's intervals of "
            f"{span_text(interval)}. Change it, or give a forecast with shorter intervals.",
        )


def _begins(kind: ShiftKind, calendar: Calendar) -> np.ndarray:
    """When the shift can start. Only a start that is named may lie outside the forecast."""
    elapsed, interval = calendar.elapsed, calendar.interval
    _check_whole(kind, "length", kind.length, interval)
    if kind.starts is None:
        fits = np.isin(elapsed + kind.length - interval, elapsed) | bool(calendar.period)
        begins = elapsed[fits]
    else:
        for start in kind.starts:
            if ((start - calendar.wall % DAY) % interval).all():
                raise kind.section.error(
                    "starts",
                    f"no interval starts at {clock_text(start)}. The forecast has one every "
                    f"{span_text(interval)} from {clock_text(calendar.wall[0])}.",
                )
        lead = np.arange(0, 1 if calendar.period else kind.length, interval)
        begins = np.unique(np.subtract.outer(elapsed, lead))
        begins = begins[np.isin(calendar.wall_at(begins) % DAY, kind.starts)]
    return begins[calendar.has_calls @ calendar.rows(begins, kind.length) > 0]


def _break_groups(kind: ShiftKind, interval: int) -> list[list[_Breaks]]:
    """Breaks that can meet form a group. Each group has all the ways to take them apart."""
    groups: list[list[_Breaks]] = []
    end = 0
    for number, each in sorted(enumerate(kind.breaks, 1), key=lambda pair: pair[1].earliest):
        _check_whole(kind, f"breaks.{number}.length", each.length, interval)
        times = range(-(-each.earliest // interval) * interval, each.latest + 1, interval)
        if not times:
            raise kind.section.error(
                f"breaks.{number}.after",
                f"the break cannot start with one of the forecast's intervals of "
                f"{span_text(interval)}. Give a whole number of them.",
            )
        before = groups.pop() if times[0] < end else [()]
        if len(before) * len(times) > 10 * MOST_PATTERNS:  # too many to look through
            raise _too_many(kind)
        choices = {
            tuple(sorted([*others, (time, each.length)]))
            for others in before
            for time in times
            if all(time + each.length <= at or at + length <= time for at, length in others)
        }
        if not choices:
            raise kind.section.error("breaks", "these breaks always overlap. Move them apart.")
        if len(choices) > MOST_PATTERNS:
            raise _too_many(kind)
        groups.append(sorted(choices))
        end = max(end, times[-1] + each.length)
    if sum(each.length for each in kind.breaks) >= kind.length:
        raise kind.section.error("breaks", "the breaks fill the whole shift. Shorten them.")
    return groups
