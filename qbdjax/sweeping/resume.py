"""Whether a sweep can carry on from the chunks of an earlier run, by this release or another."""

import hashlib
import json
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, replace
from typing import Any, NamedTuple

import numpy as np

from qbdjax._version import __version__
from qbdjax.config.design import Sample
from qbdjax.config.parameters import Parameters
from qbdjax.config.values import Axis
from qbdjax.core.center import CallCenter
from qbdjax.errors import InputError
from qbdjax.results.checkpoints import Record
from qbdjax.results.netcdf import OVERALL
from qbdjax.results.stream import Layout
from qbdjax.sweeping.reading import Sweep


class Correction(NamedTuple):
    """A release that changed results by more than their tolerance."""

    version: str
    what: str  # completes "qbdjax 0.3.0 corrected ..."
    affects: Callable[[Parameters], bool]


def _has_fractional_agents(parameters: Parameters) -> bool:
    return parameters.day is not None and bool(np.any(parameters.day.columns.get("agents", 0) % 1))


# An unfinished sweep that one of these affects, begun before it, must start again.
CORRECTIONS = [Correction("0.3.0", "days with a fraction of an agent", _has_fractional_agents)]
# A fingerprint holds these even at their defaults, and any field that was added later only if not.
_FIRST_DEFAULTS = ("retrial_rate", "retrial_prob", "feedback_prob", "redial_prob", "answer_within")


def record_of(sweep: Sweep) -> Record:
    layout = sweep.layout
    return Record(
        _fingerprint(sweep, __version__),
        __version__,
        sweep.points.parameters.time_unit,
        json.loads(layout.attrs["configuration"]),
        list(layout.chunks.shape),
        list(layout.chunks.size),
        _dtypes(layout),
        solved_by=(),
    )


def _dtypes(layout: Layout) -> dict[str, str]:
    types = {name: variable.dtype for name, variable in layout.variables.items()}
    return {name: f"{each.shape or ''}{each.base.str}" for name, each in types.items()}


def as_begun(sweep: Sweep, before: Record) -> Sweep:
    """The sweep with the chunks and variables of its earlier run. The error says why it has none.

    Another release may have cut it differently, or known fewer measures.
    """
    if _release(before.version) > _release(__version__):
        raise InputError(
            f"it was begun with qbdjax {before.version}, and this is {__version__}. Upgrade qbdjax"
        )
    for version, what, affects in CORRECTIONS:
        if _release(before.version) < _release(version) and affects(sweep.points.parameters):
            raise InputError(
                f"it was begun with qbdjax {before.version}, and {version} corrected {what}. "
                "Finish it with that version"
            )
    now, variables = record_of(sweep), sweep.layout.variables
    asked = [_flat(x.configuration).get("output.measures", "all") for x in (before, now)]
    if all(measures in ("all", ["all"]) for measures in asked):
        variables = {name: each for name, each in variables.items() if name in before.dtypes}
    chunks = replace(sweep.layout.chunks, size=tuple(before.chunk))
    begun = sweep._replace(layout=replace(sweep.layout, chunks=chunks, variables=variables))
    if _fingerprint(begun, before.version) != before.fingerprint or (
        _dtypes(begun.layout) != before.dtypes
    ):
        raise InputError(f"{_what_changed(before, now)}. Undo that")
    return begun


def provenance(solved_by: Sequence[Sequence[str]]) -> dict[str, str]:
    """The attributes that say what solved the chunks: the latest kernel, and all if they differ."""
    attributes = {"kernel": solved_by[-1][1]} if solved_by else {}
    if len(solved_by) > 1 or any(version != __version__ for version, _ in solved_by):
        each = sorted(f"qbdjax {version} with the {kernel} kernel" for version, kernel in solved_by)
        attributes["history"] = f"Computed by {', and by '.join(each)}"
    return attributes


def with_kernel(solved_by: Sequence[Sequence[str]], kernel: str) -> list[Sequence[str]]:
    """``solved_by``, once this release has solved a chunk with ``kernel``."""
    latest = [__version__, kernel]
    return [*(each for each in solved_by if list(each) != latest), latest]


def _release(version: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", version)[:3]]


def _fingerprint(sweep: Sweep, version: str) -> str:
    """A digest of the values, not the text: a new comment, or "300 s" for "5 min", is no change.

    Every release must find the digest that an earlier ``version`` stored. So a new setting counts
    only where it is not at its default, and the names here and of the tables' fields are fixed.
    """
    p, layout = sweep.points.parameters, sweep.layout
    output = replace(
        p.output,
        measures=tuple(x for x in p.output.measures if {x, OVERALL + x} & {*layout.variables}),
    )
    later = {x.name: x.default for x in fields(CallCenter) if x.name not in _FIRST_DEFAULTS}
    settings = {
        "run": [version, p.time_unit, layout.dims, layout.chunks, *map(_set, (p.solver, output))],
        "coordinates": {
            name: each.values
            for name, each in layout.coords.items()
            if each.dims or each.values.item() != later.get(name)
        },
        "laws": [(law.label, law.family, law.fixed) for law in p.laws],
        "sample": _set(p.design) if isinstance(p.design, Sample) else None,
        "varied": {key: v.values if isinstance(v, Axis) else v for key, v in p.varied.items()},
    }
    return hashlib.sha256(json.dumps(settings, sort_keys=True, default=_spell).encode()).hexdigest()


def _set(table: Any) -> dict[str, Any]:
    """The fields of a dataclass that are not at a default of theirs."""
    return {x.name: value for x in fields(table) if (value := getattr(table, x.name)) != x.default}


def _spell(value: Any) -> Any:
    if not isinstance(value, np.ndarray):
        return vars(value)
    return (
        value.tolist() if value.dtype.kind == "O" else hashlib.sha256(value.tobytes()).hexdigest()
    )


def _what_changed(before: Record, now: Record) -> str:
    old, new = _flat(before.configuration), _flat(now.configuration)
    changes = [
        _change(key, old.get(key), new.get(key))
        for key in old | new
        if old.get(key) != new.get(key)
    ]
    if not changes:
        is_in_order = list(old) == list(new)
        changes = ["the table of scenarios differs" if is_in_order else "the axes are reordered"]
    return f"the configuration has changed ({'; '.join(changes[:4])})"


def _change(key: str, old: Any, new: Any) -> str:
    is_long = isinstance(old, list) and isinstance(new, list) and _short(old) == _short(new)
    if is_long and len(old) == len(new):
        place = next(n for n in range(len(old)) if old[n] != new[n])
        key, old, new = f"value {place + 1} of {key}", old[place], new[place]
    return f"{key} was {_short(old)} and is now {_short(new)}"


def _flat(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in table.items():
        if isinstance(value, list) and value and isinstance(value[0], dict):
            value = {str(number): item for number, item in enumerate(value, 1)}
        flat |= (
            _flat(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
        )
    return flat


def _short(value: Any) -> str:
    text = "not set" if value is None else json.dumps(value)
    return text if len(text) <= 60 else f"{text[:57]}..."
