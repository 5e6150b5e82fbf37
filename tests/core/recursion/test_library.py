"""Without a working library, the JAX body does the work."""

import ctypes
import subprocess

import pytest

from qbdjax.core.recursion.native import build, calls, library
from qbdjax.errors import InputError

load = library._load.__wrapped__


@pytest.fixture(autouse=True)
def no_choice(monkeypatch):
    monkeypatch.delenv("QBDJAX_KERNEL", raising=False)


@pytest.mark.parametrize("content", [None, b"no library"])
def test_a_missing_or_damaged_library_is_explained(content, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(build, "library_path", lambda: tmp_path / "kernel.so")
    if content:
        build.library_path().write_bytes(content)
    assert load().lanes == 0
    assert "Install a C++ compiler" in caplog.text
    monkeypatch.setenv("QBDJAX_KERNEL", "native")
    with pytest.raises(InputError, match="Install a C"):
        load()


@pytest.mark.skipif(not build.library_path().exists(), reason="the kernel is not built")
def test_a_library_that_gives_wrong_numbers_is_not_used(monkeypatch):
    monkeypatch.setattr(calls, "substitute", lambda system, inverses, right, transposed: right)
    assert load() == (0, "it failed its self-test")


def test_the_jax_body_can_be_chosen_in_silence(monkeypatch, caplog):
    monkeypatch.setenv("QBDJAX_KERNEL", "jax")
    monkeypatch.delattr(ctypes, "CDLL")
    assert load().lanes == 0 and not caplog.text
    monkeypatch.setenv("QBDJAX_KERNEL", "fast")
    with pytest.raises(InputError, match="must be jax or native"):
        load()


@pytest.mark.parametrize("compiler", ["no-such-compiler", "false"])
def test_a_failed_build_leaves_nothing(compiler, tmp_path, monkeypatch):
    monkeypatch.setenv("CXX", compiler)
    with pytest.raises((OSError, subprocess.CalledProcessError)):
        build.build(tmp_path / "kernel.so")
    assert list(tmp_path.iterdir()) == []
