"""The [output] table: what a result stores."""

from collections.abc import Iterable
from dataclasses import fields

from qbdjax.config.keys import (
    KEYS,
    MODEL_KEYS,
    RULE,
    WHOLE_KEYS,
)
from qbdjax.config.parameters import Output
from qbdjax.config.section import Section
from qbdjax.core.measures import MEASURES
from qbdjax.core.parameters import PROBABILITY, Parameter

MAX_CHUNK_SIZE = 2**20
MAX_QUANTILE = 0.9999
_MOST_QUANTILES = 100
_FLOAT32_TOLERANCE = 1e-6


def read_output(section: Section, more_keys: Iterable[str], tolerance: float) -> Output:
    """The [output] table. ``more_keys`` are the parameters of one number beyond the model's."""
    section.allow(field.name for field in fields(Output))
    takes_all = section.get("measures", "all") in ("all", ["all"])
    measures = list(MEASURES) if takes_all else section.choices("measures", MEASURES)
    if not measures:
        raise section.error("measures", "the list is empty. Name some, or leave the key out.")
    gradients = _read_gradients(section, more_keys)
    float32 = section.flag("float32")
    if float32 and tolerance < _FLOAT32_TOLERANCE:
        raise section.error(
            "float32",
            f"seven digits cannot hold a tolerance of {tolerance:g}. Store float64, or "
            f"set the tolerance to {_FLOAT32_TOLERANCE:g} or more.",
        )
    chunk_size = section.whole("chunk_size", 1, MAX_CHUNK_SIZE) if "chunk_size" in section else None
    compress, quantiles = section.flag("compress"), _read_quantiles(section)
    return Output(tuple(measures), tuple(gradients), compress, float32, chunk_size, quantiles)


def _read_quantiles(section: Section) -> tuple[float, ...]:
    given = section.get("wait_quantiles", [])
    shares = {
        section.convert("wait_quantiles", each, Parameter("quantile", "number", PROBABILITY))
        for each in (given if isinstance(given, list) else [given])
    }
    if not all(0 < share <= MAX_QUANTILE for share in shares):
        raise section.error(
            "wait_quantiles", f"each must be above 0 and at most {MAX_QUANTILE}, as in [0.9, 0.99]."
        )
    if len(shares) > _MOST_QUANTILES:
        raise section.error("wait_quantiles", f"give at most {_MOST_QUANTILES}.")
    return tuple(sorted({round(share, 12) for share in shares}))


def _read_gradients(section: Section, more_keys: Iterable[str]) -> list[str]:
    continuous = dict.fromkeys(key for key in (*MODEL_KEYS, *more_keys) if key not in WHOLE_KEYS)
    given = section.get("gradients", [])
    for key in map(str, given if isinstance(given, list) else [given]):
        is_list = key in KEYS.keys() - continuous and KEYS[key].vector
        if is_list or key in (*WHOLE_KEYS, RULE):
            raise section.error(
                "gradients", f"{key} is not one continuous number, so it has none. Remove it."
            )
    return section.choices("gradients", continuous)
