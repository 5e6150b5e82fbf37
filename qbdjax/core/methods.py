"""The ways to represent the orbit. They are static: each size compiles once."""

import numbers
from dataclasses import dataclass
from typing import Literal

import jax

from qbdjax.errors import InputError

MIN_TOLERANCE = 1e-11
MIXTURE_TOLERANCE = 1e-4  # the default under an uncertain demand
MAX_MODES = 128
MAX_ORBIT_LIMIT = 2_000


def _check_size(name: str, size: object, least: int, most: int) -> None:
    if (
        isinstance(size, bool)
        or not isinstance(size, numbers.Integral)
        or not least <= int(size) <= most
    ):
        raise InputError(f"{name} must be a whole number from {least} to {most:,}, not {size!r}.")


@jax.tree_util.register_static
@dataclass(frozen=True)
class Spectral:
    """Expand the orbit in ``modes`` polynomials. The cost does not grow with the orbit."""

    modes: int = 12

    def __post_init__(self) -> None:
        _check_size("modes", self.modes, 1, MAX_MODES)


@jax.tree_util.register_static
@dataclass(frozen=True)
class Truncated:
    """Count the orbit up to ``orbit_limit``. A caller who finds it full leaves."""

    orbit_limit: int

    def __post_init__(self) -> None:
        _check_size("orbit_limit", self.orbit_limit, 0, MAX_ORBIT_LIMIT)


@jax.tree_util.register_static
@dataclass(frozen=True)
class Paper:
    """Count the orbit up to ``orbit_limit``; beyond it, retrials are instant (Zhu et al.).

    ``recursion="forward"`` runs the paper's Theorem 3.1 as printed, which loses digits on all but
    small centres and then reports ``inaccurate``.
    """

    orbit_limit: int
    recursion: Literal["stable", "forward"] = "stable"

    def __post_init__(self) -> None:
        _check_size("orbit_limit", self.orbit_limit, 0, MAX_ORBIT_LIMIT)
        if self.recursion not in ("stable", "forward"):
            raise InputError(f"recursion must be 'stable' or 'forward', not {self.recursion!r}.")


Method = Spectral | Truncated | Paper


def default_tolerance(method: Method | None) -> float:
    """1e-6, or 1e-5 under a chosen orbit limit: the paper's own example is 2e-6 from its limit."""
    return 1e-5 if isinstance(method, Paper | Truncated) else 1e-6


def block_size(method: Method) -> int:
    return method.modes if isinstance(method, Spectral) else method.orbit_limit + 1
