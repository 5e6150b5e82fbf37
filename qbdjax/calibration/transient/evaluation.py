"""The transient model on the host: pieces of the timeline side by side, an interval at a time."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
from scipy.ndimage import maximum_filter1d

from qbdjax.calibration.intervals.evaluation import Evaluated, Evaluator
from qbdjax.calibration.intervals.likelihood import TOLERANCE
from qbdjax.calibration.intervals.model import Solved, effective
from qbdjax.calibration.intervals.programs import on_all_cores, program
from qbdjax.calibration.intervals.rows import Rows
from qbdjax.calibration.intervals.wait_grid import WaitGrid
from qbdjax.calibration.terms import DECLARED, NUISANCES
from qbdjax.calibration.transient.model import Controls, Crossed, advance
from qbdjax.calibration.transient.timeline import LANES, Pieces, Stretches, Timeline, cut
from qbdjax.core.day.exponential import leftover
from qbdjax.core.day.inputs import day_distance
from qbdjax.core.day.orbit import Orbit, fewer
from qbdjax.core.day.state import empty_state

_NUISANCES = tuple(name for name in NUISANCES if name != "carry_over")
_LEVELS = (16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 768, 1024, 1536, 2048)


@dataclass(frozen=True, kw_only=True)
class DayEvaluator(Evaluator):
    """Rows are found on the ``timeline`` by their number. All others before them carry load."""

    timeline: Timeline
    tolerance: float
    lead: int  # the intervals in which a piece forgets its empty start

    def __call__(self, values: Mapping[str, float], rows: Rows) -> Evaluated:
        return self._run(values, rows, self.sizes.modes)

    def checked(self, values: Mapping[str, float], rows: Rows, solved: Solved) -> Solved:
        if self.sizes.modes == 1:
            return solved
        rough = self._run(values, rows, fewer(self.sizes.modes)).solved.measures
        with np.errstate(all="ignore"):
            gap = day_distance(1 / rows.handle_time, rough, solved.measures)
        return solved._replace(orbit_error=gap)

    def grown(self, solved: Solved, missed: np.ndarray, tolerance: float) -> Evaluator | None:
        larger: Any = super().grown(solved, missed, tolerance)
        is_whole = not cut(len(self.timeline.stretches.length), self.lead).lead
        if is_whole or (solved.start_error[missed] <= tolerance / 4).all():
            return larger
        return replace(larger or self, lead=2 * self.lead)

    def _run(self, values: Mapping[str, float], rows: Rows, modes: int) -> Evaluated:
        timeline, places = self.timeline, self.timeline.place[rows.number]
        blocked = timeline.stretches.blocked.copy()
        blocked[places] = rows.blocked_rate * timeline.seconds
        stretches = timeline.stretches._replace(blocked=blocked)
        names = () if self.sought is None else (*_NUISANCES, *self.sought)
        times = np.array([stretches.handle_time, stretches.earlier_handle_time])
        time, agents = effective(values, times, stretches.agents, np)
        grids = self.grids(values, (agents / time)[:, stretches.agents > 0], names)
        numbers = (
            {name: np.float64(values[name]) for name in DECLARED},
            {name: np.array([name == x for x in names], float) for name in DECLARED},
        )
        degree = math.ceil(math.log(self.tolerance / 100, leftover(1)))
        controls = Controls(
            *map(
                np.asarray,
                (degree, modes, self.tolerance / 1000, 1.0 * np.array(timeline.has_luck)),
            )
        )
        pieces = cut(places.max() + 1, self.lead)
        index = pieces.places()
        inside = (index >= 0) & (index <= places.max())
        steps = Stretches(*(x[index.clip(0, places.max())] for x in stretches))
        steps = steps._replace(offered=steps.offered * inside, agents=steps.agents * inside)
        steps = steps._replace(blocked=steps.blocked * inside)

        def block(first: int) -> tuple[Crossed, np.ndarray]:
            own = Stretches(*(x[:, first : first + LANES] for x in steps))
            return self._block(numbers, grids, own, controls, len(places) / index.size)

        parts = on_all_cores(block, range(0, pieces.number, LANES), self.device)
        crossed, slopes = jax.tree.map(lambda *each: np.concatenate(each, -1), *parts)
        solved = _solved(crossed, pieces, steps, inside, grids[0])
        at = places % pieces.size + pieces.lead, places // pieces.size
        slopes = slopes[at[0], :, :, at[1]]
        return Evaluated(
            jax.tree.map(lambda x: x[at], solved), {x: slopes[:, n] for n, x in enumerate(names)}
        )

    def _block(
        self, numbers: tuple, grids: tuple, steps: Stretches, controls: Controls, worth: float
    ) -> tuple[Crossed, np.ndarray]:
        shape = jax.eval_shape(
            lambda: empty_state(Orbit(self.sizes.modes), self.sizes.levels, LANES)
        )
        state = jax.tree.map(lambda x: np.zeros(x.shape), shape)
        state.rows[0, 0] = 1.0
        count, results = len(numbers[1]["availability"]), []
        states = state, jax.tree.map(lambda x: np.zeros((count, *x.shape)), state)
        states, numbers, grids, controls = jax.device_put((states, numbers, grids, controls))
        first = Stretches(*(x[0] for x in steps))
        given = states, numbers, grids, first, controls
        run = program(advance, self.device, False, *given, sizes=self.sizes)
        for now in zip(*steps, strict=True):
            states, *found = run(states, numbers, grids, Stretches(*now), controls)
            results.append(jax.tree.map(np.asarray, tuple(found)))
            self.advance(worth * LANES)
        return jax.tree.map(lambda *each: np.stack(each), *results)


def _solved(
    crossed: Crossed, pieces: Pieces, steps: Stretches, inside: np.ndarray, grid: WaitGrid
) -> Solved:
    """With arrays of shape (steps, pieces). An error lasts as long as the chain remembers it."""
    measures, rate, slips, gap, fails = crossed
    memory = pieces.lead or len(rate)

    def lasting(error: Any) -> Any:
        error = np.nan_to_num(error, nan=np.inf, posinf=np.inf)
        return maximum_filter1d(error, memory, 0, mode="constant", origin=(memory - 1) // 2)

    seam = np.zeros_like(rate)
    with np.errstate(all="ignore"):
        ends = [x[pieces.lead, 1:] for x in measures], [x[-1, :-1] for x in measures]
        seam[pieces.lead, 1:] = day_distance(1 / steps.handle_time[-1, :-1], *ends)
    none: Any = np.zeros_like(rate)
    return Solved(
        measures,
        rate,
        orbit_error=none,
        window_error=lasting(slips.levels + slips.places),
        table_error=none + grid.error[-1],
        start_error=lasting(np.where(inside, seam, 0.0) + slips.steps + gap),
        levels_wanted=none,
        fails=fails,
    )


def day_evaluator(
    steady: Evaluator,
    values: Mapping[str, float],
    timeline: Timeline,
    tolerance: float = TOLERANCE,
) -> DayEvaluator:
    """For the same model as ``steady``, with sizes that serve most reports."""
    stretches, sizes = timeline.stretches, steady.sizes
    agents, digits = stretches.agents.max(), -math.log10(tolerance)
    lines = min(1.15 * agents + values["waiting_room"], values["capacity"]) + 1.5
    wanted = min(lines, (10 + 3 * math.sqrt(agents)) * digits, _LEVELS[-1])
    modes = 1 if sizes.modes == 1 else 2 * round(digits)
    memory = 2 * np.median(stretches.handle_time) + (modes > 1) * values["retrial_time"]
    sizes = sizes._replace(levels=next(x for x in _LEVELS if x >= wanted), modes=modes)
    return DayEvaluator(
        **vars(replace(steady, sizes=sizes)),
        timeline=timeline,
        tolerance=tolerance,
        lead=math.ceil(-math.log(tolerance) * memory / timeline.seconds) + 1,
    )
