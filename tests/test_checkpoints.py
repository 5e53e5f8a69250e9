"""Checkpoints and pickles, in this format and in earlier ones."""

import copy
import pickle
import pickletools
from pathlib import Path

import numpy as np
import pytest
import stored_runs
from models import (
    compiled_oscillator,
    decay,
    event,
    robertson,
    van_der_pol,
)
from numba import njit
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from stored_runs import CHAIN, chain, chain_jacobian, jacobi

import nordsieck
from nordsieck import Solver, solve_ivp
from nordsieck._host import checkpoint
from nordsieck._host.output import checksum, pickling

STORED = Path(__file__).parent / "stored"
wall = event(njit(lambda t, y: y[0] - 0.5), direction=1, action=njit(lambda t, y: (y[0], -y[1])))
ON_CHAIN = chain, np.ones(36)
RUNS = {
    "switching": (van_der_pol, [2, 0], {"args": [30.0]}),
    "complex": (decay, [1j, 2], {"method": "bdf"}),
    "model": (compiled_oscillator, [0, 1], {"events": wall, "jumps": [(7, [-1, 0])]}),
    "bounded": (robertson, [1, 0, 0], {"nonnegative": True, "tstops": [3]}),
    "dense": (*ON_CHAIN, {}),
    "banded": (*ON_CHAIN, {"lband": 1, "uband": 1}),
    "sparse": (*ON_CHAIN, {"jac_sparsity": CHAIN, "linear_solver": "sparse"}),
    "found": (*ON_CHAIN, {"jac": chain_jacobian}),
    "found sparse": (*ON_CHAIN, {"jac": chain_jacobian, "linear_solver": "sparse"}),
    "constant": (*ON_CHAIN, {"jac": sparse.csr_array(CHAIN)}),
    "gmres": (*ON_CHAIN, {"preconditioner": jacobi}),
}


@pytest.mark.parametrize("name", RUNS)
@pytest.mark.parametrize(
    "clone", [lambda s: pickle.loads(pickle.dumps(s)), copy.copy, copy.deepcopy]
)
def test_a_clone_continues_bit_for_bit(name, clone):
    fun, y0, options = RUNS[name]
    original, relay = (Solver(fun, 0, y0, 30, rtol=1e-5, **options) for _ in range(2))
    while original.t < 30:
        relay = clone(relay) if original.stats.steps % 3 == 0 else relay
        original.step()
        relay.step()
        assert (relay.t, relay.stats) == (original.t, original.stats)
        assert_array_equal(relay.y, original.y)


def test_what_was_stored_in_format_1_opens():
    solver, result = pickle.loads((STORED / "format1.pickle").read_bytes())
    assert (solver.family, solver.t > 10) == ("bdf", True)
    assert_allclose(solver.advance(40), [0.71582707, 9.185535e-6, 0.28416375], rtol=2e-6)
    assert_allclose(result.sol(1.0), [np.sin(1), np.cos(1)], rtol=1e-6)
    assert result.stats.steps == len(result.t) - 1 == result.trace.accepted.sum()


def test_every_format_has_been_stored():
    assert all((STORED / f"format{k + 1}_runs.pickle").exists() for k in range(pickling.FORMAT))


@pytest.mark.parametrize("path", sorted(STORED.glob("*_runs.pickle")), ids=lambda path: path.stem)
def test_every_kind_of_run_opens_from_every_file(path):
    stored = pickle.loads(path.read_bytes())
    for name, solver in stored["solvers"].items():
        assert solver.stats == stored["stats"][name]
        expected = stored_runs.finish(stored_runs.solver(name))
        assert_allclose(stored_runs.finish(solver), expected, rtol=1e-4, atol=1e-6, err_msg=name)
    result, sweep = stored["result"], stored["sweep"]
    assert (type(result), type(sweep)) == (nordsieck.OdeResult, nordsieck.EnsembleResult)
    assert_array_equal(result.sol(result.t), result.y)
    assert_allclose(sweep.y[:, 0, 0], np.cos([stored_runs.END, 2 * stored_runs.END]), atol=1e-4)
    assert "2 of 2 members" in repr(sweep)
    for tank in stored.get("models", []):
        assert_allclose(tank.solver.advance(stored_runs.END), np.exp(-stored_runs.END / 2), 1e-6)
    for name, old in stored.get("other results", {}).items():
        new = stored_runs.other_results()[name]
        assert (type(old), type(old.plan)) == (type(new), nordsieck.Plan)
        for key in {"y", "yp", "q", "v", "dy_dp"} & new.keys():
            assert_allclose(old[key], new[key], atol=1e-5, err_msg=name)


def test_migration_loses_no_field_of_format_1(monkeypatch):
    pairs, load = [], checkpoint.load

    def noting(integrator, stored):
        load(integrator, stored)
        pairs.append((stored["fields"], checkpoint.save(integrator)["fields"]))

    monkeypatch.setattr(checkpoint, "load", noting)
    stored = pickle.loads((STORED / "format1_runs.pickle").read_bytes())
    assert len(pairs) == len(stored["solvers"]) > 0
    for migrated, saved in pairs:
        for name, value in migrated.items():
            assert_array_equal(saved[name], value, err_msg=name)


def edited(solver, change):
    restore, (kind, version, fields) = solver.__reduce__()
    state = checksum.seal(change(checksum.unseal(fields["state"])))
    return restore(kind, version, fields | {"state": state})


@pytest.mark.parametrize("name", stored_runs.RUNS)
def test_a_checkpoint_needs_only_its_essential_fields(name):
    solver = stored_runs.solver(name)
    solver.advance(stored_runs.MIDDLE)
    fields = checkpoint.stored_fields(solver._assembly)
    optional = [key for key, _, field in fields if not field.is_essential]
    expected = stored_runs.finish(copy.copy(solver))
    for missing in optional, *([key] for key in optional):
        again = edited(solver, lambda all_, out=missing: {k: all_[k] for k in all_.keys() - out})
        assert_allclose(stored_runs.finish(again), expected, rtol=1e-4, atol=1e-6, err_msg=missing)
    later = edited(solver, lambda values: values | {"control.of_a_later_release": 1.0})
    assert_array_equal(stored_runs.finish(later), expected)
    with pytest.raises(ValueError, match=r"damaged.*history\.order"):
        edited(solver, lambda values: {k: v for k, v in values.items() if k != "history.order"})


@pytest.mark.parametrize("name", stored_runs.RUNS)
def test_reset_gives_every_field_the_value_that_a_new_solver_has(name):
    used, new = stored_runs.solver(name), stored_runs.solver(name)
    stored_runs.finish(used)
    used.reset(0, stored_runs.RUNS[name]["y0"])
    values = [checkpoint.save(solver._integrator)["fields"] for solver in (used, new)]
    for key, _, field in checkpoint.stored_fields(new._assembly):
        is_set_by_first_step = key.startswith(("event", "discontinuities."))
        if field.start is not None and not is_set_by_first_step:
            assert_array_equal(values[0][key], values[1][key], err_msg=key)
    assert_array_equal(stored_runs.finish(used), stored_runs.finish(new))
    assert used.stats == new.stats


def test_newer_and_damaged_checkpoints():
    solver = Solver(decay, 0, [1])
    solver.advance(1)
    restore, (kind, version, fields) = solver.__reduce__()
    with pytest.raises(ValueError, match="newer release"):
        restore(kind, version + 1, fields)
    with pytest.raises(ValueError, match="damaged"):
        restore(kind, version, fields | {"size": 2})
    fields["state"]["fields"]["history.z"][0] += 1
    with pytest.raises(ValueError, match="damaged"):
        restore(kind, version, fields)


def test_pickles_name_only_the_public_loader():
    result = solve_ivp(lambda t, y: 1j * y, (0, 1), [1j], dense_output=True)
    stored = pickle.dumps([result, nordsieck.IntegrationError("why", 1.0, result.y)])
    names = {text for _, text, _ in pickletools.genops(stored) if "nordsieck" in str(text)[:9]}
    assert names == {"nordsieck"}
    again, error = pickle.loads(stored)
    assert (again.stats, error.reason, error.t) == (result.stats, "why", 1.0)
    assert_array_equal(again.sol(0.3), result.sol(0.3))
