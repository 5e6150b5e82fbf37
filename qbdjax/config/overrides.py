"""Laying one configuration over another: a file over its ``base``, and ``--set`` over a file."""

import copy
import tomllib
from collections.abc import Mapping, Sequence
from typing import Any

from qbdjax.config.keys import (
    BY_INTERVAL,
    KEYS,
    METHOD_KEYS,
    OTHER_FORM,
    PATIENCE_PREFIX,
    family_keys,
)
from qbdjax.config.section import Section
from qbdjax.errors import InputError
from qbdjax.tables.units import is_bare, unit_suffix

# Texts as after --set ("model.agents=5"), or a mapping such as {"model.agents": 5}.
Overrides = Sequence[str] | Mapping[str, Any]


def merge(under: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    """The tables of ``under`` with the keys of ``over`` in their place."""
    merged = copy.deepcopy(dict(under))
    _make_way_for_day(merged, over.get("day"))
    for name, value in over.items():
        if isinstance(value, dict) and isinstance(merged.get(name), dict) and name != "design":
            for key, item in value.items():
                _make_way(merged[name], key, item)
            merged[name].update(value)
        else:
            merged[name] = value
    return merged


def _make_way_for_day(top: dict[str, Any], day: Any) -> None:
    """Remove from ``top`` what the keys of ``day`` give, such as the mean interval of a fit."""
    given = set(day) if isinstance(day, Mapping) else set()
    keys = set(BY_INTERVAL) if "table" in given else given & BY_INTERVAL.keys()
    stale = {"model": keys | {OTHER_FORM.get(key) for key in keys}}
    if "table" in given:
        stale["day"] = {*keys, "interval", "start", "clock_changes"}
    for name, names in stale.items():
        if isinstance(top.get(name), dict):
            top[name] = {key: value for key, value in top[name].items() if key not in names}


def _make_way(table: dict[str, Any], key: str, value: Any) -> None:
    """Remove from ``table`` what would clash with the new value of ``key``."""
    rivals = {**OTHER_FORM, "num": "step", "step": "num"}
    table.pop(rivals.get(key, ""), None)
    word = str(value).strip().lower()
    if key == "family":
        stale = set(table) - {"family", "balk_prob", *family_keys(word)}
    elif key == "method" and word in METHOD_KEYS:
        stale = {name for names in METHOD_KEYS.values() for name in names} - {*METHOD_KEYS[word]}
    else:
        return
    for name in stale:
        table.pop(name, None)


def with_units(top: Section) -> dict[str, Any]:
    """The table with the time unit written into each bare number, so that it fits under any."""

    def spell(key: str, value: Any) -> Any:
        key = "service_time" if key == "interval" else key  # a time too
        if key not in KEYS or KEYS[key].dimension == "number":
            return value
        if isinstance(value, list):
            return [spell(key, item) for item in value]
        if isinstance(value, dict):
            ends = ("start", "stop", "step")
            return {name: spell(key, v) if name in ends else v for name, v in value.items()}
        suffix = unit_suffix(KEYS[key].dimension, top.time_unit)
        return f"{value}{suffix}" if is_bare(value) else value

    def spell_all(table: Any, prefix: str = "") -> Any:
        if isinstance(table, list):
            return [spell_all(item, prefix) for item in table]
        if isinstance(table, dict):
            return {key: spell(prefix + key, value) for key, value in table.items()}
        return table

    table = {name: value for name, value in top.table.items() if name != "time_unit"}
    for name, prefix in (("model", ""), ("day", ""), ("patience", PATIENCE_PREFIX)):
        if name in table:
            table[name] = spell_all(table[name], prefix)
    if isinstance(design := table.get("design"), dict) and "table" in design:
        table["design"] = {"time_unit": top.time_unit, **design}
    return table


def apply_overrides(table: Mapping[str, Any], overrides: Overrides) -> dict[str, Any]:
    """A copy of ``table`` with each dotted key set."""
    changed = copy.deepcopy(dict(table))
    texts = [overrides] if isinstance(overrides, str) else overrides
    pairs = list(texts.items() if isinstance(texts, Mapping) else map(_split, texts))
    paths = [[part.strip() for part in dotted.split(".")] for dotted, _ in pairs]
    for path, (_, value) in zip(paths, pairs, strict=True):  # first, or one would undo another
        if path[0] == "day":
            _make_way_for_day(changed, dict.fromkeys(path[1:2]) or value)
    for path, (dotted, value) in zip(paths, pairs, strict=True):
        if path == ["base"]:
            raise InputError("base cannot be overridden. Name it at the top of the file.")
        _set(changed, path, value, dotted)
    return changed


def _split(text: str) -> tuple[str, Any]:
    dotted, _, value = text.partition("=")
    if not dotted.strip() or not value.strip():
        raise InputError(f"--set {text}: write a key and its value, as in --set model.agents=5.")
    try:
        return dotted, tomllib.loads(f"value = {value}")["value"]
    except ValueError:
        if value.strip()[0] in "[{":
            raise InputError(
                f"--set {text}: the value is not valid TOML. Quote the values that have units, as "
                """in --set 'model.service_time=["4 min", "5 min"]'."""
            ) from None
        return dotted, value.strip()  # the shell has taken the quotes of "5 min"


def _set(table: Any, path: list[str], value: Any, dotted: str) -> None:
    key, *rest = path
    if isinstance(table, list) and all(isinstance(item, dict) for item in table):
        # Of several [[patience]] tables: one by its number, or else all that have the key.
        if key.isdecimal() and rest and 1 <= int(key) <= len(table):
            return _set(table[int(key) - 1], rest, value, dotted)
        for item in [item for item in table if key in item] or table:
            _set(item, path, copy.deepcopy(value), dotted)
    elif not isinstance(table, dict):
        raise InputError(
            f"--set {dotted}: there is no table or range in which to set '{key}'. Set the whole "
            "value instead."
        )
    elif rest:
        _set(table.setdefault(key, {}), rest, value, dotted)
    else:
        _make_way(table, key, value)
        table[key] = value
