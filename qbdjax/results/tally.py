"""The summary of a sweep, gathered a chunk at a time."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from qbdjax.core.measures import MEASURES
from qbdjax.core.status import Status
from qbdjax.results.netcdf import OVERALL
from qbdjax.results.quantiles import ALONG_QUANTILE, split_name


@dataclass
class Statistics:
    """Of the points that have a value."""

    least: float = np.nan
    most: float = np.nan
    total: float = 0.0
    count: int = 0

    @property
    def mean(self) -> float:
        return self.total / self.count if self.count else np.nan

    def add(self, values: np.ndarray) -> None:
        least = values.min(initial=np.inf)
        if np.isnan(least):
            return self.add(values[~np.isnan(values)])
        if values.size:
            self.least = float(np.fmin(self.least, least))
            self.most = float(np.fmax(self.most, values.max()))
            self.total += float(values.sum(dtype=float))
            self.count += values.size


class Tally:
    """The number of points of each status, and the least, mean and most of each measure."""

    def __init__(self, quantiles: Iterable[float] = ()) -> None:
        self.quantiles = list(quantiles)  # of the wait
        self.statuses = dict.fromkeys(Status, 0)
        self.statistics: dict[str, Statistics] = {}

    def add(self, values: Mapping[str, np.ndarray]) -> None:
        worst = values["status"]
        if f"{OVERALL}status" in values:  # a day is one point, and as good as its worst interval
            worst = np.maximum(worst.max(-1), values[f"{OVERALL}status"])
        for status in Status:
            self.statuses[status] += int(np.count_nonzero(worst == status.value))
        for name in values:
            if name.removeprefix(OVERALL) in (*MEASURES, "error_estimate"):
                self.statistics.setdefault(name, Statistics()).add(values[name])
            for place, quantile in enumerate(self.quantiles if name in ALONG_QUANTILE else ()):
                each = self.statistics.setdefault(split_name(name, quantile), Statistics())
                each.add(values[name][..., place])
