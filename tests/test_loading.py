"""Compiled code on disk, seen from fresh processes. A small kernel stands in for the engine."""

import os
import threading

import numpy as np
import pytest
from installs import Install, output

from nordsieck._native.kernels import entry_point
from nordsieck._native.loading import cache, modules
from nordsieck._native.loading.loader import build
from nordsieck._native.loading.stamp import sealed
from nordsieck._native.vectors import inner, is_monotone, norm_squared

# norm_squared takes its `square` from another file.
PROBE = """
import sys, numpy as np
from nordsieck._native.vectors import norm_squared
from nordsieck._native.kernels import entry_point
from nordsieck._native.loading.loader import build
print(build(entry_point(norm_squared)).call(np.full(4, 3.0), np.ones(4), 1), "numba" in sys.modules)
"""
COMPILED, LOADED = "36.0 True\n", ("36.0 False\n", "")
# A kernel in a subfolder of the engine, which the test writes.
ENGINE_PROBE = """
from nordsieck._engine.deep.down.probe import probe
from nordsieck._native.kernels import entry_point
from nordsieck._native.loading.loader import build
print(build(entry_point(probe)).call())
"""


@pytest.fixture
def install(tmp_path):
    return Install(tmp_path)


def test_compiles_once_says_so_and_notices_a_change_in_any_source(install):
    printed, notice = install.run(PROBE)
    assert (printed, notice.count("\n")) == (COMPILED, 1)
    assert "compiling the engine" in notice
    assert install.run(PROBE) == LOADED
    install.edit("_native/simd.py", "builder.fmul(pack, pack", "builder.fadd(pack, pack")
    assert install.run(PROBE)[0] == "24.0 True\n"


def test_an_edit_in_a_subfolder_of_the_engine_is_noticed(install):
    source = install.package / "_engine" / "deep" / "down" / "probe.py"
    source.parent.mkdir(parents=True)
    for value in 1, 22:
        source.write_text(f"def probe() -> int:\n    return {value}\n")
        assert install.run(ENGINE_PROBE)[0] == f"{value}\n"


def test_what_is_made_by_a_translator_that_was_edited_after_the_import_is_not_kept(install):
    editing = """
import pathlib, nordsieck
file = pathlib.Path("nordsieck/_native/translation/compiler.py")
text = file.read_bytes()
file.write_bytes(text + b"# edited")
"""
    assert install.run(f"{editing}{PROBE}file.write_bytes(text)")[0] == COMPILED
    assert not [*install.root.rglob("*.bin")]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
def test_a_child_can_load_although_another_thread_was_loading_at_the_fork():
    program = """
import os, signal, threading, time, nordsieck
from nordsieck._native.loading import loader
held = threading.Event()
def hold():
    with loader._lock:
        held.set()
        time.sleep(0.2)
threading.Thread(target=hold).start()
held.wait()
if not os.fork():
    signal.alarm(60)
    os._exit(not nordsieck.solve_ivp(lambda t, y: -y, (0, 1), [1.0]).success)
print(os.wait()[1])
"""
    assert output(program) == "0\n"


def test_two_processes_at_once_and_a_damaged_file(install):
    install.settings["NUMBA_CACHE_DIR"] = str(install.root / "chosen")
    for process in [install.start(PROBE), install.start(PROBE)]:
        assert process.communicate()[0].startswith("36.0")
    [stored] = (install.root / "chosen").glob("*/*")
    assert install.run(PROBE) == LOADED
    stored.write_bytes(stored.read_bytes()[:-9])
    assert install.run(PROBE)[0] == COMPILED


def test_install_that_cannot_be_written_to(install):
    (install.package / "__pycache__").touch()  # permissions would not stop root
    assert install.run(PROBE)[0] == COMPILED
    assert install.run(PROBE) == LOADED
    nowhere = str(install.package / "__pycache__")
    assert install.run(PROBE, NUMBA_CACHE_DIR=nowhere)[0] == COMPILED


def test_a_new_folder_in_the_cache_pushes_out_those_that_were_used_longest_ago(
    tmp_path, monkeypatch
):
    old = [tmp_path / f"nordsieck-{k:016x}" for k in range(cache.KEPT + 2)]
    for age, folder in enumerate(old):
        folder.mkdir()
        (folder / "code.bin").touch()
        os.utime(folder, (1e9 - age, 1e9 - age))
    (tmp_path / f"nordsieck._engine.driver.run-{7:016x}.bin").touch()
    others = [tmp_path / "nordsieck-notes", tmp_path / "nordsieck_0123abcd"]
    for folder in others:
        folder.mkdir()
        os.utime(folder, (0, 0))
    monkeypatch.setattr(cache, "_folders", lambda: [tmp_path / f"nordsieck-{'f' * 16}"])
    cache.write("name", b"code")
    assert cache.read("name") == b"code"
    assert {*tmp_path.iterdir()} == {*old[: cache.KEPT - 1], *others, *cache._folders()}


@pytest.mark.parametrize(
    ("content", "notice"),
    [
        (lambda name: sealed(name, bytes([15]) + b"shipped"), None),
        (lambda name: sealed(name, bytes([255]) + b"shipped"), "newer numba"),
        (lambda name: sealed(name, bytes([15]) + b"shipped")[:-1], "other sources"),
        (lambda name: sealed("another", bytes([15]) + b"shipped"), "other sources"),
    ],
)
def test_which_shipped_modules_are_taken(content, notice, tmp_path, monkeypatch, capsys):
    name = modules.name_of(is_monotone)
    (tmp_path / f"{name}.bc").write_bytes(content(name))
    monkeypatch.setattr(modules, "SHIPPED", tmp_path)
    monkeypatch.setattr(modules, "from_source", lambda function: (b"fresh", True))
    modules._announce.cache_clear()
    assert modules.module_of(is_monotone)[0] == (b"fresh" if notice else b"shipped")
    said = capsys.readouterr().err
    assert notice in said if notice else not said


def test_only_what_would_be_shipped_can_be_built():
    with pytest.raises(LookupError, match="entry point"):
        build(inner)


def test_an_entry_checks_its_numbers():
    call = build(is_monotone).call
    assert call(np.arange(3.0), np.int64(3), 1) is True
    for arguments in (3,), (3, "up"), (2.5, 1.0):
        with pytest.raises(TypeError):
            call(np.arange(3.0), *arguments)


def test_threads_that_ask_at_once_get_the_same_code():
    found, function = [], entry_point(norm_squared)
    threads = [threading.Thread(target=lambda: found.append(build(function))) for _ in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert len(found) == 4
    assert len({native.address for native in found}) == 1
