import os
import stat
import subprocess
import sys

import pytest

from qbdjax.engine import cache

SCRIPT = """
import qbdjax as qj
from qbdjax.engine import cache
from qbdjax.engine import runner
cache.enable_cache()
compile, count = runner._compile, []
runner._compile = lambda shape: count.append(1) or compile(shape)
found = qj.evaluate(qj.CallCenter(arrival_rate=1, service_rate=1, agents=2, capacity=2))
print(round(float(found.p_block), 12), len(count))
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("QBDJAX_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


def test_programs_are_reused_and_a_damaged_one_is_compiled_again(folder):
    def run():
        done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
        assert not done.stderr
        return done.stdout.split()

    assert run() == ["0.2", "2"]
    assert stat.S_IMODE(folder.stat().st_mode) == 0o700
    one, other = folder.glob("*.program")
    data = bytearray(one.read_bytes())
    data[len(data) // 2] ^= 0xFF
    one.write_bytes(data)
    other.write_bytes(other.read_bytes()[:100])
    assert run() == ["0.2", "2"]
    assert run() == ["0.2", "0"]


def test_a_folder_that_others_can_write_is_not_used(folder):
    cache.store("name", 1)
    assert cache.load("name") == 1
    folder.chmod(0o777)
    assert cache.load("name") is None


def test_a_cache_that_cannot_be_written_does_no_harm(folder, monkeypatch):
    def refuse(*arguments, **options):
        raise PermissionError

    monkeypatch.setattr(os, "open", refuse)
    cache.store("name", 1)
    assert cache.load("name") is None


def test_a_file_in_place_of_the_folder_turns_the_cache_off(folder):
    folder.write_text("mine")
    cache.store("name", 1)
    assert cache.load("name") is None and folder.read_text() == "mine"
