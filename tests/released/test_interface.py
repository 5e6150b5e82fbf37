"""A program written against a release keeps working. Additions are allowed.

record.py wrote the folder 0.1.0 with commit 58c45a7, and 0.2.0 with commit 7e287ec.
"""

import dataclasses
import json
import pickle
from functools import cache
from pathlib import Path

import jax
import numpy as np
import pytest

import qbdjax as qj
from tests.released import record

HERE = Path(__file__).parent
OFFERS = {x.parent.name: json.loads(x.read_bytes()) for x in sorted(HERE.glob("*/interface.json"))}
BY_PLACE = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
each_release = pytest.mark.parametrize("release", OFFERS)
signatures, commands, choices, returned = map(
    cache, (record.signatures, record.commands, record.choices, record.returned)
)


def each(part, but=""):
    cases = [(release, x) for release in OFFERS for x in OFFERS[release][part] if x != but]
    return pytest.mark.parametrize(("release", "name"), cases)


def unpickled(release, name):
    return pickle.loads((HERE / release / f"{name}.pickle").read_bytes())


@each("signatures")
def test_every_call_still_binds(release, name):
    before, now = OFFERS[release]["signatures"][name], signatures()[name]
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


@each_release
def test_statuses_keep_their_numbers(release):
    before = OFFERS[release]["statuses"]
    assert {name: qj.Status[name] for name in before} == before


@each("commands")
def test_every_flag_is_still_taken(release, name):
    now = dict(commands()[name])
    for flag, old in OFFERS[release]["commands"][name].items():
        new = now.pop(flag)
        assert new["values"] in (old["values"], -1), flag
        assert new["required"] <= old["required"] and new["repeatable"] >= old["repeatable"], flag
    assert [flag for flag, new in now.items() if new["required"]] == []


@each_release
def test_every_key_and_word_of_a_configuration_is_still_known(release):
    before, now = OFFERS[release]["choices"], choices()
    lost = {place: set(words) - set(now[place]) for place, words in before.items()}
    assert not any(lost.values()), lost


@each_release
@pytest.mark.parametrize("name", record.instances())
def test_a_pickle_of_a_public_class_equals_a_new_one(release, name):
    old, new = unpickled(release, name), record.instances()[name]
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
@each("returned", but="assemble_blocks")
def test_a_pickle_of_a_returned_value_opens_whole(release, name):
    assert_holds(unpickled(release, name), OFFERS[release]["returned"][name], rtol=0)


@each_release
def test_the_pure_functions_return_what_they_did(release):
    for name, before in OFFERS[release]["returned"].items():
        now = returned()[name]
        assert_holds(now, before, rtol=1e-6, atol=1e-10)
        if isinstance(now, tuple):
            assert len(now) == len(before)
