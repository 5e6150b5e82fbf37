"""The [patience] table of a configuration, or its several [[patience]] tables."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qbdjax.config.keys import BALK_PROB, KEYS, PATIENCE_PREFIX, family_keys, in_use
from qbdjax.config.section import Section
from qbdjax.config.values import Axis, Varied, read_list, read_setting
from qbdjax.core.patience import FAMILIES, Patience


@dataclass(frozen=True, eq=False)
class Law:
    """One patience table. ``fixed`` has the parameters that do not vary, as "patience_mean"."""

    label: str
    family: str
    fixed: dict[str, Any]

    @property
    def keys(self) -> list[str]:
        return [*(PATIENCE_PREFIX + name for name in family_keys(self.family)), BALK_PROB]

    def build(self, columns: Mapping[str, Any]) -> Patience:
        """The law, with ``columns`` in place of its own values."""
        values = {BALK_PROB: None, **self.fixed, **columns}
        fields = {key.removeprefix(PATIENCE_PREFIX): values[key] for key in self.keys}
        return FAMILIES[self.family](**fields)


def patience_sections(top: Section) -> list[Section]:
    """The patience tables. With none, nobody hangs up."""
    tables = top.get("patience", {"family": "infinite"})
    if isinstance(tables, dict):
        return [replace(top, table=tables, path="patience")]
    if not isinstance(tables, list) or {type(table) for table in tables} != {dict}:
        raise top.error("patience", "it must be a table headed [patience], with a family.")
    return [replace(top, table=table, path=f"patience.{n}") for n, table in enumerate(tables, 1)]


def read_laws(top: Section, supplied: set[str]) -> tuple[tuple[Law, ...], dict[str, Varied]]:
    """The laws, and the parameters that vary. A law need not give those that are ``supplied``."""
    sections = patience_sections(top)
    laws = []
    shared: dict[str, Any] = {}
    for section, label in zip(sections, law_labels(top), strict=True):
        family = _read_family(section)
        fixed: dict[str, Any] = {}
        for name, declared in (family_keys(family) | {"balk_prob": KEYS[BALK_PROB]}).items():
            key = PATIENCE_PREFIX + name
            if declared.vector:
                fixed[key] = read_list(section, name, declared)
            elif key not in supplied:
                is_left_out = key == BALK_PROB and name not in section
                setting = 0.0 if is_left_out else read_setting(section, name, declared, whole=False)
                if not _can_share(shared.setdefault(key, setting), setting):
                    raise section.error(
                        name,
                        f"the [[patience]] tables share the axis {key}. Give each of them the "
                        "same list or range, or give each one value.",
                    )
                if isinstance(setting, float):
                    fixed[key] = setting
        lists = {key: len(value) for key, value in fixed.items() if np.ndim(value)}
        if len(set(lists.values())) > 1:
            names = " and ".join(key.removeprefix(PATIENCE_PREFIX) for key in lists)
            raise section.error("", f"{names} must be lists of the same length.")
        laws.append(Law(label, family, in_use(fixed)))

    varied = {key: value for key, value in shared.items() if not isinstance(value, float)}
    if isinstance(top.table.get("patience"), list) and "patience" not in supplied:
        varied = {"patience": Axis(np.arange(len(laws))), **varied}
    return tuple(laws), varied


def _read_family(section: Section) -> str:
    if "family" not in section:  # a misspelt "family" deserves its suggestion
        section.allow({"family", "name", "balk_prob"}.union(*map(family_keys, FAMILIES)))
    family = section.choice("family", FAMILIES)
    section.allow(["family", *family_keys(family), "balk_prob", "name"])
    return family


def law_labels(top: Section) -> list[str]:
    """The name of each law: the one given, or else its family, numbered if that is shared."""
    sections = patience_sections(top)
    families = [_read_family(section) for section in sections]
    counts = Counter(families)
    labels: list[str] = []
    for number, (section, family) in enumerate(zip(sections, families, strict=True), 1):
        label = str(section.get("name", family if counts[family] == 1 else f"{family}_{number}"))
        if label in labels or not label:
            raise section.error("name", "each law needs a name of its own. Choose another.")
        labels.append(label)
    return labels


def _can_share(first: float | Varied, second: float | Varied) -> bool:
    if isinstance(first, Axis) and isinstance(second, Axis):
        return np.array_equal(first.values, second.values)
    return first == second or (isinstance(first, float) and isinstance(second, float))
