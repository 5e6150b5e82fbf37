"""What the user asks to see."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from qbdjax.errors import InputError, suggest

_HEADLINES = ("service_level", "abandoned_fraction", "asa", "blocked_fraction", "occupancy")
_MAX_MEASURES = 24


@dataclass(frozen=True)
class PlotRequest:
    measures: Sequence[str]
    x: str | None
    y: str | None
    lines: str | None
    at: Mapping[str, Any]
    log: bool
    title: str | None

    def allow(self, kind: str, *options: str) -> None:
        """Refuse the options that mean nothing for this kind of result."""
        for field in fields(self):
            if getattr(self, field.name) and field.name not in (*options, "title"):
                name = "measure" if field.name == "measures" else field.name
                raise InputError(f"the picture of a {kind} has no option '{name}'. Leave it out.")

    def choose(self, known: Iterable[str], usual: Iterable[str], most: int = 4) -> list[str]:
        """The measures asked for, or else at most ``most`` of the ``usual``, headlines first."""
        known, usual = list(known), list(usual)
        for name in self.measures:
            if name not in known:
                raise InputError(f"there is no measure {name!r} to draw. {suggest(name, known)}")
        if len(self.measures) > _MAX_MEASURES:
            raise InputError(f"one picture holds at most {_MAX_MEASURES} measures. Name fewer.")
        if len(usual) > most:
            usual = list(dict.fromkeys([*(x for x in _HEADLINES if x in usual), *usual]))[:most]
        if not (chosen := list(dict.fromkeys(self.measures)) or usual or known[:most]):
            raise InputError("it holds no measure to draw. Give a whole result.")
        return chosen
