"""Whether a sweep is the one that left an unfinished result, and if not, what has changed."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from qbdjax._version import __version__
from qbdjax.config.design import Sample
from qbdjax.config.values import Axis
from qbdjax.results.checkpoints import Record
from qbdjax.sweeping.plan import Plan


def record_of(plan: Plan) -> Record:
    layout = plan.layout
    return Record(
        _fingerprint(plan),
        __version__,
        plan.configuration.time_unit,
        json.loads(layout.attrs["configuration"]),
        list(layout.chunks.shape),
        list(layout.chunks.size),
        {name: variable.dtype.str for name, variable in layout.variables.items()},
    )


def _fingerprint(plan: Plan) -> str:
    """A digest of the values, not the text: a new comment, or "300 s" for "5 min", is no change."""
    c, layout = plan.configuration, plan.layout
    settings = {
        "run": [__version__, c.time_unit, layout.dims, layout.chunks, c.solver, c.output],
        "coordinates": {name: each.values for name, each in layout.coords.items()},
        "laws": [(law.label, law.family, law.fixed) for law in c.laws],
        "sample": c.design if isinstance(c.design, Sample) else None,
        "varied": {key: v.values if isinstance(v, Axis) else v for key, v in c.varied.items()},
    }
    return hashlib.sha256(json.dumps(settings, sort_keys=True, default=_spell).encode()).hexdigest()


def _spell(value: Any) -> Any:
    if not isinstance(value, np.ndarray):
        return vars(value)
    return (
        value.tolist() if value.dtype.kind == "O" else hashlib.sha256(value.tobytes()).hexdigest()
    )


def what_changed(before: Record, now: Record) -> str:
    """The reason why two records differ, as a clause."""
    if before.version != now.version:
        return f"it was begun with qbdjax {before.version}, and this is {now.version}"
    old, new = _flat(before.configuration), _flat(now.configuration)
    changes = [
        f"{key} was {_short(old.get(key))} and is now {_short(new.get(key))}"
        for key in old | new
        if old.get(key) != new.get(key)
    ]
    if not changes:
        is_in_order = list(old) == list(new)
        changes = ["the table of scenarios differs" if is_in_order else "the axes are reordered"]
    return f"the configuration has changed ({'; '.join(changes[:4])})"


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
