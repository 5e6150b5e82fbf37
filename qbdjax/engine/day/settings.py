"""How finely a segment is solved at first, and what is tried next when it misses the tolerance."""

import math
from typing import Any, NamedTuple

import numpy as np

from qbdjax.core.center import CallCenter, uses_orbit
from qbdjax.core.day.exponential import MAX_DEGREE, leftover
from qbdjax.core.day.inputs import MAX_LEVELS
from qbdjax.core.day.orbit import Orbit, fewer
from qbdjax.core.day.state import OVERFLOW
from qbdjax.core.quadrature.integrals import BLOCK
from qbdjax.engine.devices import Placement
from qbdjax.engine.request import Request
from qbdjax.engine.sizes import RULES, level_count

# Each refinement level is checked against the one before. Two neighbours share a compiled program,
# unless there are so many intervals or levels that running counts for more than compiling.
_MANY_LEVELS = 256
_MODES = (6, 8, 12, 16, 24, 32)
_BULK_MODES = (4, 6, 8, 12, 16, 24, 32)
_COUNTS = (24, 32, 48, 64, 96, 128)
_MOST_QUICK_WORK = 2**15  # intervals times levels
_MOST_FLOATS = 2**20  # in one point's factors

NO_ORBIT, EXPANDED, COUNTED = range(3)


def placement_for(request: Request, device: Any, levels: int = 128) -> Placement:
    """A few days are solved soonest by programs that are compiled with low optimisation.

    A large centre takes more steps, as well as longer ones.
    """
    work = request.size * levels * max(levels / 128, 1) ** 3
    return Placement(device, work <= _MOST_QUICK_WORK and not Placement(device).is_accelerator)


class Resolution(NamedTuple):
    """``size`` and ``counted`` choose the compiled program; the others are run-time values."""

    size: int
    counted: bool
    used: int
    degree: int


def degree_for(aim: float) -> int:
    """The degree of a step whose error is about ``aim``."""
    return max(math.ceil(math.log(aim) / math.log(leftover(1))) + 1, 10)


class Setting(NamedTuple):
    kind: int
    refinement: int  # the refinement level, which sets the modes and the steps' degree
    levels: int
    places: int
    rule: int

    def sizes(self, request: Request) -> tuple[int, ...]:
        """The orbit's size at each refinement level."""
        modes = _BULK_MODES if request.is_bulk else _MODES
        return {NO_ORBIT: (1,) * len(modes), EXPANDED: modes, COUNTED: _COUNTS}[self.kind]

    def resolution(self, request: Request, check: bool = False) -> Resolution:
        """The one whose values are kept, or the coarser one that checks it."""
        sizes, refinement = self.sizes(request), self.refinement - check
        least = degree_for(request.aim)
        degree = min(least + 3 * refinement, MAX_DEGREE - (len(sizes) - 1 - refinement))
        if request.method:
            size, counted, _ = Orbit.of(request.method)
            return Resolution(size, counted, fewer(size) if check else size, degree)
        is_costly = request.is_bulk or self.levels >= _MANY_LEVELS
        size = sizes[max(refinement, not request.is_bulk) if is_costly else refinement | 1]
        return Resolution(size, self.kind == COUNTED, sizes[refinement], degree)


class Causes(NamedTuple):
    """A segment's worst error by cause, and its largest mean orbit."""

    resolution: float  # of the modes and the steps
    levels: float
    places: float
    quadrature: float
    orbit: float


def _power_of_two(count: np.ndarray) -> np.ndarray:
    return 2 ** np.ceil(np.log2(np.maximum(count, BLOCK))).astype(int)


def _short_room_width(center: CallCenter, room: np.ndarray) -> np.ndarray:
    """The mass reaches 6.5 standard deviations to each side, but not beyond the last line."""
    busy = np.minimum(center.arrival_rate / center.service_rate, center.agents)
    before = np.pad(busy, [(0, 0), (1, 0)])[:, :-1]
    reach, idle = 6.5 * np.sqrt(center.agents), center.agents - np.minimum(busy, before)
    return (reach + np.minimum(reach, idle + room[:, None])).max(1)


def first_settings(center: CallCenter, request: Request) -> list[Setting]:
    """For a centre of shape (segments, intervals)."""
    agents = np.ceil(center.agents).max(1)
    extra = np.where((center.agents % 1 > 0).any(1), OVERFLOW, 0)
    room = np.ceil(center.capacity - center.agents - 1e-9).max(1) + extra
    places = _power_of_two(np.minimum(room + 1, np.maximum(64, 8 * np.sqrt(agents))))
    queue = np.minimum(room + 1, places)
    highest = np.minimum(np.ceil(center.capacity).max(1) + 1 + extra, agents + queue)
    spread = np.sqrt(agents)
    # A short room ends within the mass's own spread, so its queue needs no levels of its own.
    width = np.where(room < 7 * spread, _short_room_width(center, room), 15 * spread + queue)
    levels = level_count(np.maximum(np.minimum(highest, width), BLOCK))
    returns = uses_orbit(center).any(1) | any(name.endswith("_prob") for name in request.gradients)
    kinds = np.where(returns, EXPANDED, NO_ORBIT)
    refinement, rule = 2 if request.method else 1, int(request.aim < 1e-6)
    return [
        Setting._make((kind, refinement, *sizes, rule))
        for kind, *sizes in zip(kinds.tolist(), levels.tolist(), places.tolist(), strict=True)
    ]


def _fits(setting: Setting, request: Request) -> bool:
    size = setting.resolution(request).size
    return max(setting.levels, setting.places) <= MAX_LEVELS and (
        setting.levels * size**2 <= _MOST_FLOATS
    )


def _finer_orbit(setting: Setting, causes: Causes, request: Request) -> Setting:
    """More modes and a higher degree. Where the modes run out, a short orbit is counted."""
    if request.method:
        return setting
    higher = range(setting.refinement + 1, len(setting.sizes(request)))
    options = [setting._replace(refinement=refinement) for refinement in higher[:1]]
    if setting.kind == EXPANDED and causes.orbit < _COUNTS[-1] / 2:
        options.append(setting._replace(kind=COUNTED, refinement=1 if causes.orbit < 8 else 3))
    return next((option for option in options if _fits(option, request)), setting)


def enlarged(setting: Setting, causes: Causes, request: Request) -> Setting:
    """The setting with a larger size for each cause that matters, as far as there is one."""
    matters = request.aim / 6
    # While the orbit is far off, so are the masses at the edges, and the other way round.
    edges = max(matters, causes.resolution if causes.resolution < 1 else 0)
    new = setting
    if edges < causes.places < math.inf:
        new = new._replace(places=new.places * (4 if causes.places > 1 else 2))
    if edges < causes.levels < math.inf:
        new = new._replace(levels=2 * new.levels)
    new = new if _fits(new, request) else setting
    if causes.quadrature > matters:
        new = new._replace(rule=min(new.rule + 1, len(RULES) - 1))
    if new == setting and causes.resolution > matters:
        new = _finer_orbit(setting, causes, request)
    if new == setting and edges > matters:
        return enlarged(setting, causes._replace(resolution=0.0), request)
    return new
