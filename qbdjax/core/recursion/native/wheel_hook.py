"""The hook that puts the kernel in a wheel. Without a compiler, the wheel is pure Python."""

import runpy
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class KernelHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        tools = runpy.run_path(str(Path(__file__).with_name("build.py")))
        self._scratch = tempfile.mkdtemp()
        home = tools["library_path"]()
        built = home if version == "editable" else Path(self._scratch, home.name)
        try:
            tools["build"](built)
        except (OSError, subprocess.CalledProcessError) as error:
            self.app.display_warning(f"qbdjax will run without its C++ kernel: {error}")
            return
        if version != "editable":
            build_data["force_include"][str(built)] = home.relative_to(Path(self.root)).as_posix()
            build_data.update(pure_python=False, tag=tools["wheel_tag"]())

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        shutil.rmtree(self._scratch, ignore_errors=True)
