"""Setuptools, except that a wheel gets the kernels as LLVM modules. An editable install does not."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

from setuptools import build_meta
from setuptools.build_meta import *  # noqa: F403 (the hooks that are not replaced)
from setuptools.command.build_py import build_py

# LLVM reads older bitcode but not newer, so the modules come from the oldest that a Python has.
FOR_TRANSLATING = [
    "scipy>=1.13",
    "numba==0.61.*; python_version < '3.14'",
    "numba>=0.63,<0.66; python_version == '3.14'",
    "numba; python_version > '3.14'",
]


def get_requires_for_build_wheel(config_settings: Any = None) -> list[str]:  # type: ignore[no-redef]
    return [*build_meta.get_requires_for_build_wheel(config_settings), *FOR_TRANSLATING]


class BuildWithModules(build_py):
    def run(self) -> None:
        root = Path(self.build_lib).resolve()
        shutil.rmtree(root / "nordsieck", ignore_errors=True)  # what an earlier build has left
        super().run()
        if not self.editable_mode:
            path = os.pathsep.join(filter(None, [str(root), os.environ.get("PYTHONPATH")]))
            command = [sys.executable, "-m", "nordsieck._native.loading.in_advance", "ship"]
            settings = os.environ | {"PYTHONPATH": path, "PYTHONDONTWRITEBYTECODE": "1"}
            subprocess.run(command, cwd=root, env=settings, check=True)
