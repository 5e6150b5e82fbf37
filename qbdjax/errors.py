"""The one error that users are meant to see, and the wording shared by its messages."""

import difflib
import importlib
from collections.abc import Iterable
from types import ModuleType


class InputError(ValueError):
    """Bad input. The message names the file, the key or row, and the remedy."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest of ``choices``, or all of them when none is near."""
    known = list(choices)
    near = difflib.get_close_matches(word.strip().lower(), known, n=1)
    return f"Did you mean '{near[0]}'?" if near else f"Choose from: {', '.join(known)}."


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the package '{module.partition('.')[0]}'. "
            f'In the qbdjax folder, run: pip install ".[{extra}]"'
        ) from error
