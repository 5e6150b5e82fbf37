"""Call-centre queues with redials, feedback and general patience, solved in JAX.

The names in ``__all__`` are the public interface; every submodule is private. Each name is
imported on first use, so that ``qbdjax --help`` does not wait for JAX.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from qbdjax._version import __version__ as __version__

_EXPORTS = {
    "sensitivities.study": ["sensitivity"],
    "planning.staff": ["staff"],
    "planning.schedule": ["schedule"],
    "sweeping.evaluate": ["evaluate"],
    "simulation.simulate": ["simulate"],
    "sweeping.sweep": ["sweep"],
    "calibration.fitting": ["fit"],
    "calibration.intervals.likelihood": ["log_likelihood"],
    "calibration.log.estimates": ["estimate_from_log"],
    "planning.predict": ["predict"],
    "core.center": ["CallCenter"],
    "core.custom_patience": ["CustomPatience"],
    "core.day.solve": ["solve_day"],
    "core.distribution": ["distribution"],
    "core.methods": ["Paper", "Spectral", "Truncated"],
    "core.patience": [
        "Deterministic",
        "Exponential",
        "Gamma",
        "Hyperexponential",
        "Infinite",
        "Lognormal",
        "Table",
        "Uniform",
        "Weibull",
    ],
    "core.solve": ["Solution", "solve"],
    "core.stages": ["assemble_blocks", "r_recursion"],
    "core.status": ["Status"],
    "core.waiting": ["abandonment_rates", "waiting_times"],
    "errors": ["InputError"],
    "calldata.logs.layouts": ["read_calls"],
    "results.export": ["export"],
    "calldata.reports": ["read_intervals"],
    "plots.figures": ["plot"],
}
_MODULE_OF = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_MODULE_OF)


def __getattr__(name: str) -> object:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'qbdjax' has no attribute {name!r}")
    return getattr(_import_module(f"qbdjax.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if TYPE_CHECKING:
    from qbdjax.calibration.fitting import fit as fit
    from qbdjax.calibration.intervals.likelihood import log_likelihood as log_likelihood
    from qbdjax.calibration.log.estimates import estimate_from_log as estimate_from_log
    from qbdjax.calldata.logs.layouts import read_calls as read_calls
    from qbdjax.calldata.reports import read_intervals as read_intervals
    from qbdjax.core.center import CallCenter as CallCenter
    from qbdjax.core.custom_patience import CustomPatience as CustomPatience
    from qbdjax.core.day.solve import solve_day as solve_day
    from qbdjax.core.distribution import distribution as distribution
    from qbdjax.core.methods import Paper as Paper
    from qbdjax.core.methods import Spectral as Spectral
    from qbdjax.core.methods import Truncated as Truncated
    from qbdjax.core.patience import Deterministic as Deterministic
    from qbdjax.core.patience import Exponential as Exponential
    from qbdjax.core.patience import Gamma as Gamma
    from qbdjax.core.patience import Hyperexponential as Hyperexponential
    from qbdjax.core.patience import Infinite as Infinite
    from qbdjax.core.patience import Lognormal as Lognormal
    from qbdjax.core.patience import Table as Table
    from qbdjax.core.patience import Uniform as Uniform
    from qbdjax.core.patience import Weibull as Weibull
    from qbdjax.core.solve import Solution as Solution
    from qbdjax.core.solve import solve as solve
    from qbdjax.core.stages import assemble_blocks as assemble_blocks
    from qbdjax.core.stages import r_recursion as r_recursion
    from qbdjax.core.status import Status as Status
    from qbdjax.core.waiting import abandonment_rates as abandonment_rates
    from qbdjax.core.waiting import waiting_times as waiting_times
    from qbdjax.errors import InputError as InputError
    from qbdjax.planning.predict import predict as predict
    from qbdjax.planning.schedule import schedule as schedule
    from qbdjax.planning.staff import staff as staff
    from qbdjax.plots.figures import plot as plot
    from qbdjax.results.export import export as export
    from qbdjax.sensitivities.study import sensitivity as sensitivity
    from qbdjax.simulation.simulate import simulate as simulate
    from qbdjax.sweeping.evaluate import evaluate as evaluate
    from qbdjax.sweeping.sweep import sweep as sweep
