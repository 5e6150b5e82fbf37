"""Without a working library, the JAX body does the work."""

import ctypes
import platform
import subprocess
import sys

import pytest
from packaging.tags import sys_tags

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
    assert "-m qbdjax.core.recursion.native.build" in caplog.text  # pip would use old headers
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


@pytest.mark.parametrize(
    ("system", "target", "folder", "quote"),
    [
        ("Windows", "x86_64-w64-mingw32", r"C:\Program Files\mingw", ""),
        ("Windows", "x86_64-w64-windows-gnu", r"C:\Users\O'Neil Jr", '"'),
        ("Linux", "x86_64-linux-gnu", "my tools", "'"),
    ],
)
@pytest.mark.skipif(sys.platform == "win32", reason="the compiler here is a shell script")
def test_the_compiler_gets_its_paths_whole_and_mingw_links_its_runtime_in(
    system, target, folder, quote, tmp_path, monkeypatch
):
    compiler = tmp_path / folder / "c++"
    compiler.parent.mkdir()
    compiler.write_text(  # its "library" lists its arguments
        f'#!/bin/sh\ncase "$*" in *-dumpmachine) echo {target}; exit; esac\n'
        'for last; do :; done\nprintf "%s\\n" "$@" >"$last"\n'
    )
    compiler.chmod(0o700)
    monkeypatch.setattr(platform, "system", lambda: system)
    monkeypatch.setenv("CXX", f"{quote}{compiler}{quote} -w" if quote else str(compiler))
    monkeypatch.setenv("CXXFLAGS", f'-g "-I{folder}" ' + r"-L\lib")
    build.build(tmp_path / "kernel.so")
    arguments = (tmp_path / "kernel.so").read_text().splitlines()
    assert {"-g", f"-I{folder}", r"-L\lib" if system == "Windows" else "-Llib"} <= set(arguments)
    assert ("-static" in arguments) == (system == "Windows")


def test_the_tag_of_a_wheel_is_one_that_pip_takes(monkeypatch):
    assert "many" not in build.wheel_tag() and build.wheel_tag() in map(str, sys_tags())
    monkeypatch.setattr(platform, "system", lambda: "Darwin")
    monkeypatch.setattr(platform, "mac_ver", lambda: ("15.3.1", ("", "", ""), "arm64"))
    assert build.wheel_tag() == "py3-none-macosx_15_0_arm64"
