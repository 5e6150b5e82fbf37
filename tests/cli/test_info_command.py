import os
import platform

import jax
from click.testing import CliRunner

import qbdjax as qj
from qbdjax.cli import main
from qbdjax.core.recursion.operations import kernel_name


def test_info_names_what_is_running(tmp_path, monkeypatch):
    monkeypatch.setenv("QBDJAX_CACHE_DIR", str(tmp_path))
    (tmp_path / "a.program").write_bytes(os.urandom(3000))
    result = CliRunner().invoke(main, ["info"])
    lines = {k: v.strip() for k, v in (line.split(":", 1) for line in result.output.splitlines())}
    assert lines["qbdjax"] == qj.__version__
    assert lines["Python"].startswith(platform.python_version())
    assert lines["JAX"].startswith(jax.__version__)
    assert lines["devices"].startswith(f"{jax.default_backend()}:0")
    assert lines["kernel"].startswith(kernel_name())
    assert lines["cache"].startswith(f"{tmp_path}, 3")
