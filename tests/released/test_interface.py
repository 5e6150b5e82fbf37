"""A program written against a release keeps working. Additions are allowed.

The folder 0.1.0 was written by commit 58c45a7, with record.py.
"""

import dataclasses
import json
import pickle
from pathlib import Path

import jax
import numpy as np
import pytest

import qbdjax as qj
from tests.released import record

RELEASE = Path(__file__).with_name("0.1.0")
OFFER = json.loads((RELEASE / "interface.json").read_text())
BY_PLACE = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def unpickled(name):
    return pickle.loads((RELEASE / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("name", OFFER["signatures"])
def test_every_call_still_binds(name):
    before, now = OFFER["signatures"][name], record.signatures()[name]
    by_name = {each["name"]: each for each in now}
    for place, old in enumerate(before):
        if old["kind"].startswith("VAR_"):
            assert old["kind"] in [each["kind"] for each in now]
            continue
        new = by_name.pop(old["name"])
        assert new["kind"] in (old["kind"], "POSITIONAL_OR_KEYWORD")
        assert old["kind"] not in BY_PLACE or now[place] is new
        assert old["default"] in (None, new["default"])
    assert all(new["default"] or new["kind"].startswith("VAR_") for new in by_name.values())


def test_statuses_keep_their_numbers():
    assert {name: qj.Status[name] for name in OFFER["statuses"]} == OFFER["statuses"]


@pytest.mark.parametrize("command", OFFER["commands"])
def test_every_flag_is_still_taken(command):
    now = record.commands()[command]
    for flag, old in OFFER["commands"][command].items():
        new = now.pop(flag)
        assert new["values"] in (old["values"], -1), flag
        assert new["required"] <= old["required"] and new["repeatable"] >= old["repeatable"], flag
    assert [flag for flag, new in now.items() if new["required"]] == []


def test_every_key_and_word_of_a_configuration_is_still_known():
    now = record.choices()
    lost = {place: set(words) - set(now[place]) for place, words in OFFER["choices"].items()}
    assert not any(lost.values()), lost


@pytest.mark.parametrize("name", record.instances())
def test_a_pickle_of_a_public_class_equals_a_new_one(name):
    old, new = unpickled(name), record.instances()[name]
    assert type(old) is type(new)
    assert repr(old) == repr(new)
    if dataclasses.is_dataclass(old):
        assert dataclasses.replace(old) == new
        assert jax.tree.structure(old) == jax.tree.structure(new)


def assert_holds(value, recorded, **tolerance):
    if not isinstance(recorded, dict):
        return np.testing.assert_allclose(value, recorded, **tolerance)
    if isinstance(value, tuple):  # which users unpack
        assert value._fields[: len(recorded)] == tuple(recorded)
    for name, part in recorded.items():
        if tolerance["rtol"] == 0 or "error" not in name:  # an estimate may improve
            assert_holds(getattr(value, name), part, **tolerance)


# The blocks are a working object whose fields are private, not a result to store.
@pytest.mark.parametrize("name", [name for name in OFFER["returned"] if name != "assemble_blocks"])
def test_a_pickle_of_a_returned_value_opens_whole(name):
    assert_holds(unpickled(name), OFFER["returned"][name], rtol=0)


def test_the_pure_functions_return_what_they_did():
    for name, value in record.returned().items():
        assert_holds(value, OFFER["returned"][name], rtol=1e-6, atol=1e-10)
        if isinstance(value, tuple):
            assert len(value) == len(OFFER["returned"][name])
