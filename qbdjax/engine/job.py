"""A flat batch of valid points on one device: their parameters there, and the programs' calls."""

import dataclasses
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import jax
import numpy as np

from qbdjax.core.blocks.window import Window
from qbdjax.core.center import CallCenter
from qbdjax.core.measures import OUTPUTS
from qbdjax.core.methods import Method
from qbdjax.core.patience import Infinite
from qbdjax.core.quadrature.integrals import BLOCK, GaussRule
from qbdjax.core.recursion.operations import kernel_name
from qbdjax.core.steady.solver import floats_per_point
from qbdjax.engine import programs
from qbdjax.engine.devices import Target
from qbdjax.engine.packing import Resident, take
from qbdjax.engine.request import Request
from qbdjax.engine.runner import run, run_on_device
from qbdjax.engine.wait_tables import blocks_for, queue_kinds


class Job:
    def __init__(self, center: CallCenter, request: Request, device: Any) -> None:
        self.center, self.request = center, request
        self.target = Target(device)
        self.count = len(center.agents)
        without_patience = dataclasses.replace(center, patience=Infinite())
        self._centers = Resident.of(without_patience, self.count, self.target)
        self._laws = Resident.of(center.patience, self.count, self.target)
        # On a CPU, results cost nothing to fetch, and one program serves every choice of them.
        self.measures = request.measures if self.target.is_accelerator else OUTPUTS

    @cached_property
    def _kinds(self) -> np.ndarray:
        return queue_kinds(self.center)

    def _target_for(self, rows: int, levels: int) -> Target:
        """Programs are compiled with low optimisation for a small call, or a few odd points.

        The choice depends on the points alone, not on the cache, so that the last digits do too.
        """
        few = 1024 if kernel_name(self.target.device.platform) == "native" else 256
        points = self.request.size
        is_small = points <= few or (not self.request.is_bulk and rows <= few // 4)
        is_quick = is_small and rows * levels <= 512 * few and not self.target.is_accelerator
        return self.target._replace(quick=is_quick)

    def plan(self, rows: np.ndarray, *, whole_room: bool) -> Window:
        shared = self._centers, None if whole_room else self._laws, -np.log([self.request.aim])
        target = self._target_for(len(rows), BLOCK)
        return run(programs.plan, rows, *shared, tile=target.tile(64, 16), target=target)

    def solve(
        self, rows: np.ndarray, window: Window, method: Method, levels: int, rule: GaussRule
    ) -> Iterator[tuple[np.ndarray, programs.Result]]:
        """Runs of the ``rows``, with their results. ``window`` is that of the rows."""
        gradients, places = self.request.gradients, min(levels, BLOCK)
        most = max(self.target.most_blocks, 4 * levels // BLOCK)
        first = last = np.zeros(len(rows), np.intp)
        if window.high.max() > places:
            agents = self.center.agents[rows]
            shortest = np.maximum(window.low - agents, 0)
            longest = np.minimum(window.high, self.center.capacity[rows] - 1) - agents
            first, last = (x.astype(np.intp) // places for x in (shortest, longest.clip(shortest)))
        target = self._target_for(len(rows), levels)
        for part, blocks, at in blocks_for(rows, self._kinds[rows], first, last, places, most):
            yield (
                rows[part],
                run(
                    programs.solve,
                    programs.Point(rows[part], take(window, part), at),
                    self._centers,
                    *self._tables(blocks, most, places, rule),
                    tile=target.tile(*floats_per_point(method, levels)),
                    target=target,
                    method=method,
                    levels=levels,
                    measures=self.measures,
                    gradients=gradients,
                ),
            )

    def _tables(self, blocks: programs.Block, slots: int, places: int, rule: GaussRule) -> Any:
        moving = programs.moves_tables(self.request.gradients)
        knots = sum(leaf[0].size for leaf in jax.tree.leaves(self.center.patience))
        target = self._target_for(len(blocks.first), 2 * BLOCK)
        return run_on_device(
            programs.tables,
            blocks,
            self._centers,
            self._laws,
            slots=slots,
            tile=target.tile(1000 * rule.order * (30 + knots) * (1 + len(moving))),
            target=target,
            places=places,
            rule=rule,
            gradients=moving,
        )
