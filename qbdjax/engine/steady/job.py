"""A flat batch of valid points on one device: their parameters there, and the programs' calls."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from qbdjax.core.blocks.window import Window
from qbdjax.core.center import CallCenter
from qbdjax.core.measures import OUTPUTS
from qbdjax.core.methods import Method
from qbdjax.core.quadrature.integrals import BLOCK, GaussRule
from qbdjax.core.recursion.operations import kernel_name
from qbdjax.core.steady.solver import floats_per_point
from qbdjax.engine.batches import without_patience
from qbdjax.engine.devices import Placement
from qbdjax.engine.packing import Resident, take
from qbdjax.engine.request import Request
from qbdjax.engine.runner import compile_ahead, run
from qbdjax.engine.sizes import FEW_POINTS
from qbdjax.engine.steady import programs
from qbdjax.engine.wait_tables import (
    blank_blocks,
    blocks_for,
    compute_blocks,
    queue_kinds,
    queues_of,
)


class Job:
    def __init__(self, center: CallCenter, request: Request, device: Any) -> None:
        self.center, self.request = center, request
        self.placement = Placement(device)
        self.count = len(center.agents)
        self._centers = Resident.of(without_patience(center), self.count, self.placement)
        self._queues = queues_of(center)
        # On a CPU, results cost nothing to fetch, and one program serves every choice of them.
        self.measures = request.measures if self.placement.is_accelerator else OUTPUTS

    @cached_property
    def _kinds(self) -> np.ndarray:
        return queue_kinds(self._queues)

    def _placement_for(self, rows: int, levels: int) -> Placement:
        """Programs are compiled with low optimisation for a small call, or a few odd points.

        The choice depends on the points alone, not on the cache, so that the last digits do too.
        """
        few = 1024 if kernel_name(self.placement.device.platform) == "native" else 256
        points = self.request.size
        is_small = points <= few or (not self.request.is_bulk and rows <= few // 4)
        is_quick = is_small and rows * levels <= 512 * few and not self.placement.is_accelerator
        return self.placement._replace(quick=is_quick)

    def plan(self, rows: np.ndarray, *, whole_room: bool) -> Window:
        laws = None if whole_room else Resident.of(self.center.patience, self.count, self.placement)
        shared = self._centers, laws, -np.log([self.request.aim])
        placement = self._placement_for(len(rows), BLOCK)
        return run(programs.plan, rows, *shared, tile=placement.tile(64, 16), target=placement)

    def solve(
        self, rows: np.ndarray, window: Window, method: Method, levels: int, rule: GaussRule
    ) -> Iterator[tuple[np.ndarray, programs.SolvedPoints]]:
        """Runs of the ``rows``, with their results. ``window`` is that of the rows."""
        gradients, places = self.request.gradients, min(levels, BLOCK)
        most = max(self.placement.most_blocks, 4 * levels // BLOCK)
        first = last = np.zeros(len(rows), np.intp)
        if window.high.max() > places:
            agents = self.center.agents[rows]
            shortest = np.maximum(window.low - agents, 0)
            longest = np.minimum(window.high, self.center.capacity[rows] - 1) - agents
            first, last = (x.astype(np.intp) // places for x in (shortest, longest.clip(shortest)))
        placement = self._placement_for(len(rows), levels)
        tile = placement.tile(*floats_per_point(method, levels))
        is_few = placement.quick and self.request.size <= FEW_POINTS
        options: dict[str, Any] = {
            "tile": min(tile, 8) if is_few else tile,
            "tiles_in_a_call": 16 if is_few else None,
            "target": placement,
            "method": method,
            "levels": levels,
            "measures": self.measures,
            "gradients": gradients,
        }
        for part, of, starts, at in blocks_for(rows, self._kinds[rows], first, last, places, most):
            points = programs.Point(rows[part], take(window, part), at)
            blank = blank_blocks(most, places, gradients)
            compile_ahead(programs.solve, points, self._centers, *blank, **options)
            queues, placement = take(self._queues, of), self._placement_for(len(of), 2 * BLOCK)
            blocks = compute_blocks(
                queues, starts, rule, placement, gradients, places=places, slots=most
            )
            yield rows[part], run(programs.solve, points, self._centers, *blocks, **options)
