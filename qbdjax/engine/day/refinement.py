"""Meeting a tolerance: solve each segment twice, and again, more finely, only those that miss."""

from collections import defaultdict
from collections.abc import Iterator
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import numpy as np

from qbdjax.core.center import uses_orbit
from qbdjax.core.day.flows import WHOLE_DAY_ONLY, Flows
from qbdjax.core.day.inputs import day_distance, error_of_gaps
from qbdjax.core.day.orbit import FEWEST
from qbdjax.core.measures import OUTPUTS
from qbdjax.engine.batches import direction
from qbdjax.engine.day.passes import Pass, measure, measure_slopes
from qbdjax.engine.day.segments import OVERLAP, Days
from qbdjax.engine.day.settings import Causes, Setting, enlarged, first_settings, placement_for
from qbdjax.engine.packing import take
from qbdjax.engine.request import Request
from qbdjax.engine.sizes import RULES
from qbdjax.engine.wait_tables import MOST_PLACES, TableStore, queue_kinds, queues_of


class Totals(NamedTuple):
    """What the overall measures need of each segment's kept intervals."""

    coarse: Flows
    flows: Flows
    slopes: tuple[Flows, ...]
    edges: np.ndarray  # the worst error that two resolutions share


def overall(days: Days, totals: Totals) -> tuple[np.ndarray, np.ndarray]:
    """The measures of summed flows, and their error."""
    center = jax.tree.map(lambda x: x[:, 0], days.center)
    coarse, values = (measure(center, flows) for flows in totals[:2])
    gap = day_distance(totals.flows.service_rate / totals.flows.time, coarse[:-1], values[:-1])
    return values, error_of_gaps(gap[None])[0] + totals.edges


class Refinement:
    """Valid segments on one device, and the best result of each. The ``warm_up`` is not kept."""

    def __init__(self, days: Days, warm_up: np.ndarray, request: Request, device: Any) -> None:
        self.days, self.request, self.device = days, request, device
        self.placement = placement_for(request, device)
        count, intervals = days.length.shape
        self.values = np.full((1 + len(request.gradients), len(OUTPUTS), count, intervals), np.nan)
        self.error = np.full((count, intervals), np.inf)
        self.totals: Any = None

        since = np.arange(intervals) - warm_up[:, None]
        self.kept = (since >= 0) & (days.length > 0)
        self._checked = (since >= -OVERLAP) & (days.length > 0)
        self._settings = first_settings(days.center, request)
        self._best = list(self._settings)
        self._score = np.full(count, np.inf)
        self._missed: dict[tuple[int, Setting], Flows] = {}

    def finish(self) -> "Refinement":
        pending = list(range(len(self.error)))
        while pending:
            groups = self._groups(pending, self._settings)
            pending = [row for group in groups for row in self._attempt(*group)]
        if self.request.gradients:
            for group in self._groups(list(range(len(self.error))), self._best):
                self._differentiate(*group)
        return self

    def _groups(
        self, rows: list[int], settings: list[Setting]
    ) -> Iterator[tuple[np.ndarray, Setting, Days, int]]:
        """The rows that share a setting and a store of wait tables, and the number of those."""
        alike = defaultdict(list)
        for row in rows:
            alike[settings[row]].append(row)
        pending = [(np.array(some), setting) for setting, some in alike.items()]
        while pending:
            some, setting = pending.pop()
            days = take(self.days, some)
            tables = int(queue_kinds(queues_of(days.center)).max()) + 1
            if tables * setting.places > MOST_PLACES and len(some) > 1:
                pending += [(half, setting) for half in np.array_split(some, 2)]
            else:
                yield some, setting, days, tables

    def _summed(self, rows: np.ndarray, flows: Flows) -> Flows:
        kept = self.kept[rows]
        return jax.tree.map(lambda x: np.where(kept, x, 0.0).cumsum(1)[:, -1], flows)

    def _attempt(self, rows: np.ndarray, setting: Setting, days: Days, tables: int) -> list[int]:
        """Solve a group, and return the rows that should be solved again."""
        store = TableStore(setting.places, RULES[setting.rule], self.placement, least=tables)
        through, table_error = Pass.of(days, setting, store, self.request, self.device)
        resolution = setting.resolution(self.request)
        flows, truncation = through.flows(resolution)
        # What missed the tolerance at the refinement level below is this one's check.
        below = setting._replace(refinement=setting.refinement - 1)
        missed = [self._missed.pop((row, below), None) for row in rows]
        if all(missed):
            coarse = jax.tree.map(lambda *each: np.stack(each), *missed)
        else:
            coarse = through.flows(setting.resolution(self.request, check=True))[0]
        check, values = (measure(days.center, x) for x in (coarse, flows))
        values[[OUTPUTS.index(name) for name in WHOLE_DAY_ONLY]] = np.nan
        gaps = error_of_gaps(day_distance(days.center.service_rate, check[:-1], values[:-1]).T).T
        orbit = values[OUTPUTS.index("mean_orbit")]
        broken = ~np.isfinite(truncation.steps + orbit)
        if resolution.size < FEWEST:
            broken |= uses_orbit(days.center)
        parts = np.array(
            [
                np.where(broken, np.inf, gaps),
                truncation.levels,
                truncation.places,
                10 * np.maximum.accumulate(table_error, axis=1),
            ]
        )
        parts = np.where(self._checked[rows], np.nan_to_num(parts, nan=np.inf, posinf=np.inf), 0.0)
        error, edges = parts.sum(0), parts[1:].sum(0).max(1)
        summed = self._summed(rows, flows)
        slopes = (summed,) * len(self.request.gradients)  # in place of those to come
        totals = Totals(self._summed(rows, coarse), summed, slopes, edges)
        totals = totals._replace(edges=np.where(np.isinf(error).any(1), np.inf, edges))
        whole = overall(days, totals)[1]
        worst = np.maximum(error.max(1), whole)

        # The best attempt leaves the fewest intervals outside the tolerance.
        score = (error > self.request.tolerance).sum(1) + np.arctan(worst) / 2
        better = score <= self._score[rows]
        self._keep(rows[better], take(totals, better))
        self.values[0][:, rows[better]] = values[:, better]
        self.error[rows[better]], self._score[rows[better]] = error[better], score[better]
        for row in rows[better]:
            self._best[row] = setting

        causes = parts.max(2)
        causes[0] = np.fmax(causes[0], np.where(np.isinf(edges), 0, whole - edges))
        largest = np.where((error < 1) & (days.length > 0), orbit, 0.0).max(1)
        again = []
        for n in np.flatnonzero(worst > self.request.aim):
            new = enlarged(setting, Causes._make((*causes[:, n], largest[n])), self.request)
            if new != setting:
                self._settings[rows[n]] = new
                self._missed[rows[n], setting] = jax.tree.map(itemgetter(n), flows)
                again.append(rows[n])
        return again

    def _keep(self, rows: np.ndarray, totals: Totals) -> None:
        if self.totals is None:
            self.totals = jax.tree.map(lambda _: np.empty(len(self.error)), totals)
        jax.tree.map(lambda kept, new: kept.put(rows, new), self.totals, totals)

    def _differentiate(self, rows: np.ndarray, setting: Setting, days: Days, tables: int) -> None:
        gradients = self.request.gradients
        store = TableStore(setting.places, RULES[setting.rule], self.placement, gradients, tables)
        through, _ = Pass.of(days, setting, store, self.request, self.device)
        resolution = setting.resolution(self.request)
        for n, name in enumerate(gradients):
            tangent = direction(days.center, name)
            flows, slopes = through.slopes(resolution, tangent, store.slopes[n])
            self.values[1 + n][:, rows] = measure_slopes(days.center, flows, slopes, self.placement)
            summed = self._summed(rows, slopes)
            jax.tree.map(lambda kept, new: kept.put(rows, new), self.totals.slopes[n], summed)
