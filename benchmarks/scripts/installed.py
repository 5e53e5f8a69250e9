"""nordsieck as pip installs it, and new processes that use it."""

import os
import subprocess
import sys
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[2]


class Installed:
    """Building it takes a minute or more, so one that is already in the folder is used again."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._site, self._cache = folder, folder / "site", folder / "cache"
        if not self._cache.exists():
            self._site.mkdir(parents=True, exist_ok=True)
            self.python("-m", "pip", "install", "-U", "--no-deps", "--target", self._site, CHECKOUT)
            self.python("-m", "nordsieck._native.loading.in_advance", "cache")

    def python(self, *arguments: str | Path, cache: str | Path | None = None) -> None:
        """Run a new process, by default with a cache that holds all the machine code."""
        settings = {"PYTHONPATH": str(self._site), "NUMBA_CACHE_DIR": str(cache or self._cache)}
        done = subprocess.run(
            [sys.executable, *arguments],
            env=os.environ | settings,
            cwd=self._folder,
            capture_output=True,
            text=True,
        )
        if done.returncode:
            raise RuntimeError(f"A new process failed:\n{done.stderr}")
