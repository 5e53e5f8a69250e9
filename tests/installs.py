"""Copies of the package, as fresh processes see them."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import nordsieck

SOURCE = Path(nordsieck.__file__).parent


def start(program, *arguments, folder=SOURCE.parent, **settings):
    environment = {k: v for k, v in (os.environ | settings).items() if v is not None}
    return subprocess.Popen(
        [sys.executable, "-c", program, *arguments], cwd=folder, env=environment,
        stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True,
    )  # fmt: skip


def output(program, **settings):
    process = start(program, **settings)
    printed, errors = process.communicate()
    assert process.returncode == 0, errors
    return printed


class Install:
    """Its cache is its own."""

    def __init__(self, root, source=SOURCE):
        self.root, self.package = root, root / "nordsieck"
        shutil.copytree(source, self.package, ignore=shutil.ignore_patterns("__pycache__"))
        homes = dict.fromkeys(["XDG_CACHE_HOME", "HOME", "LOCALAPPDATA"], str(root / "home"))
        self.settings = homes | {"NUMBA_CACHE_DIR": None, "PYTHONDONTWRITEBYTECODE": None}

    def start(self, program, **settings):
        return start(program, folder=self.root, **self.settings | settings)

    def run(self, program, **settings):
        """What it printed, and what it said on the side."""
        return self.start(program, **settings).communicate()

    def edit(self, path, old, new):
        text = (self.package / path).read_text("utf-8")
        assert old in text
        (self.package / path).write_text(text.replace(old, new), "utf-8")
