import errno
import os
import stat
import subprocess
import sys
from pathlib import Path

import jax
import pytest

from qbdjax.engine import cache
from qbdjax.engine.compile_options import known

DEVICE = jax.devices()[0]
PROGRAM = jax.jit(lambda x: x).lower(1).compile()
SCRIPT = """
import qbdjax as qj
from qbdjax.engine import cache
cache.enable_cache()
found = qj.evaluate(qj.CallCenter(arrival_rate=1, service_rate=1, agents=2, capacity=2))
print(round(float(found.p_block), 12))
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("QBDJAX_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


def test_programs_are_reused_and_a_damaged_one_is_compiled_again(folder):
    def compiled():
        """The programs that a run writes, as it does with each that it has compiled."""
        before = {path: path.stat().st_mtime_ns for path in folder.glob("*.program")}
        done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
        assert (done.stdout, done.stderr) == ("0.2\n", "")
        return {x for x in folder.glob("*.program") if x.stat().st_mtime_ns != before.get(x)}

    one, other, *_ = compiled()
    assert stat.S_IMODE(folder.stat().st_mode) == 0o700
    data = bytearray(one.read_bytes())
    data[len(data) // 2] ^= 0xFF
    one.write_bytes(data)
    other.write_bytes(other.read_bytes()[:100])
    assert compiled() == {one, other}
    assert not compiled()


def test_what_a_job_used_is_loaded_before_its_next_run_asks(folder):
    script = """
import time, jax
from jax.experimental import serialize_executable as module
from qbdjax.engine import cache
device, real, loaded = jax.devices()[0], module.deserialize_and_load, []
module.deserialize_and_load = lambda *x, **y: loaded.append(1) or real(*x, **y)
with cache.loading_ahead("job"):
    assert cache.load("double", device) is None
    cache.store("double", jax.jit(lambda x: 2 * x).lower(1).compile(), "extra")
with cache.loading_ahead("job"):
    while not loaded:
        time.sleep(0.01)
    program, extra = cache.load("double", device)
print(program(21), extra, len(loaded))
"""
    printed = subprocess.check_output([sys.executable, "-c", script], text=True, timeout=120)
    assert printed.split() == ["42", "extra", "1"]


def test_a_program_that_cannot_be_saved_or_loaded_is_compiled(folder, monkeypatch):
    environment = os.environ | {"JAX_USE_SIMPLIFIED_JAXPR_CONSTANTS": "1"}
    printed = subprocess.check_output([sys.executable, "-c", SCRIPT], env=environment, text=True)
    assert printed == "0.2\n"

    cache.store("name", "no program", 1)
    assert cache.load("name", DEVICE) is None
    cache.store("name", PROGRAM, 1)
    monkeypatch.setitem(sys.modules, "jax.experimental.serialize_executable", None)
    assert cache.load("name", DEVICE) is None


def test_a_program_of_another_jax_is_not_loaded(folder):
    cache.store("name", PROGRAM, 1)
    script = """
import sys, jax
from qbdjax.engine import cache
jax.__version__ += sys.argv[1]
print(cache.load("name", jax.devices()[0]) is not None)
"""
    command = [sys.executable, "-c", script]
    loaded = [subprocess.check_output([*command, suffix], text=True) for suffix in ("", ".1")]
    assert loaded == ["True\n", "False\n"]


def test_a_full_disk_leaves_nothing_behind(folder, monkeypatch):
    def fill(path, data):
        path.touch()
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill)
    cache.store("name", PROGRAM, 1)
    assert list(folder.iterdir()) == []


def test_an_option_that_the_compiler_lacks_is_left_out():
    assert known({"xla_no_such_option": True}) == {}


def test_a_folder_that_others_can_write_is_not_used(folder):
    cache.store("name", PROGRAM, 1)
    assert cache.load("name", DEVICE)[1] == 1
    folder.chmod(0o777)
    assert cache.load("name", DEVICE) is None


def test_others_cannot_write_what_is_stored_under_any_umask(folder):
    before = os.umask(0)
    try:
        cache.store("name", PROGRAM, 1)
    finally:
        os.umask(before)
    assert [stat.S_IMODE(path.stat().st_mode) for path in folder.iterdir()] == [0o600]


def test_where_files_have_no_owner_only_the_users_profile_is_trusted(folder, monkeypatch):
    cache.store("name", PROGRAM, 1)
    monkeypatch.delattr(os, "getuid")  # as on Windows
    monkeypatch.setattr(Path, "home", lambda: folder.parent)
    assert cache.load("name", DEVICE)[1] == 1

    home = folder.with_name("home")
    home.mkdir()
    (home / "link").symlink_to(folder)
    monkeypatch.setattr(Path, "home", lambda: home)
    for outside in (folder, home / "link", home / ".." / folder.name):
        monkeypatch.setenv("QBDJAX_CACHE_DIR", str(outside))
        assert cache.load("name", DEVICE) is None


def test_a_cache_that_cannot_be_written_does_no_harm(folder, monkeypatch):
    def refuse(*arguments, **options):
        raise PermissionError

    monkeypatch.setattr(Path, "write_bytes", refuse)
    cache.store("name", PROGRAM, 1)
    assert cache.load("name", DEVICE) is None


def test_a_file_in_place_of_the_folder_turns_the_cache_off(folder):
    folder.write_text("mine")
    cache.store("name", PROGRAM, 1)
    assert cache.load("name", DEVICE) is None and folder.read_text() == "mine"
