import json

import numpy as np
import pytest
from pytest import approx
from scipy.io import mmread

from sparsenet.bench import study, trial
from sparsenet.cli import run
from sparsenet.linalg.normal import NormalEquations
from sparsenet.linalg.solvers import available_solvers
from tests.support.linear_systems import each_solver, random_problem, uncorrelated


def system_of(problem, shift=0.0):
    misclosure = np.random.default_rng(0).normal(size=problem.design.rows)
    return trial.System(problem.design, problem.weights, misclosure, problem.node, np.full(len(problem.node), shift))


@pytest.fixture
def levelling(data):
    return [str(data / "levelling-six-lines" / name) for name in ("stations.csv", "observations.csv")]


@pytest.mark.parametrize("free", [False, True])
def test_the_exported_matrices_give_the_result_of_the_adjustment(tmp_path, levelling, capsys, free):
    arguments = [*levelling[free:], "--out", str(tmp_path), "--export", "--solver", "superlu", "--ordering", "auto"]
    assert run(["bench", *arguments]) == 0
    assert "4742.558" in capsys.readouterr().out
    a, p, n = (mmread(tmp_path / f"{name}.mtx").toarray() for name in "APN")
    w, shift = (mmread(tmp_path / f"{name}.mtx")[:, 0] for name in ("w", "shift"))
    assert n == approx(a.T @ p @ a + np.diag(shift), rel=1e-14)
    assert shift.any() == free
    v = w - a @ np.linalg.solve(n, a.T @ p @ w)
    record = json.loads((tmp_path / "bench.json").read_text())
    (only,) = record["trials"]
    assert [v @ p @ v, only["vtpv"]] == approx([4742.5589] * 2, abs=5e-5)
    assert (record["unknowns"], only["ordering_used"], only["fill"]) == (3 + free, "amd", 1)
    assert list(only["seconds"]) == [*trial.STAGES, "total"]
    assert 20e6 < only["peak_memory"] < 2e9


def test_by_default_all_that_is_installed_is_tried():
    everything = [("cholmod", "amd"), ("cholmod", "nd"), ("superlu", "amd"), ("superlu", "nd")]
    assert study.plan([], []) == (everything if "cholmod" in available_solvers() else [("superlu", "amd")])


@each_solver
def test_a_sound_solver_has_errors_of_rounding(solver):
    figures = trial.measure(system_of(random_problem(1), shift=0.5), solver, "amd", repeat=2)
    assert max(figures[f"{name}_error"] for name in ("solve", "inverse", "trace")) < 1e-13


def test_the_errors_expose_a_wrong_solve_and_a_wrong_inverse(monkeypatch):
    system, solve = system_of(random_problem(1)), NormalEquations.solve
    with monkeypatch.context() as patch:
        patch.setattr(NormalEquations, "solve", lambda self, right: 1.001 * solve(self, right))
        assert trial.measure(system, "superlu", "amd")["solve_error"] > 1e-4
    monkeypatch.setattr("sparsenet.linalg.normal.invert_in_place", lambda *arguments: None)
    figures = trial.measure(system, "superlu", "amd")
    assert min(figures["inverse_error"], figures["trace_error"]) > 0.1


def test_a_failed_trial_is_recorded_and_the_status_is_1(tmp_path, levelling, monkeypatch, capsys):
    monkeypatch.setattr(study, "system_of", lambda *arguments: system_of(uncorrelated([[1, -1]])))
    assert run(["bench", *levelling, "--out", str(tmp_path), "--solver", "superlu", "--ordering", "amd"]) == 1
    assert "superlu with amd: The observations do not determine" in capsys.readouterr().err
    assert json.loads((tmp_path / "bench.json").read_text())["trials"][0]["error"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--export"], "--out"),
        (["--solver", "mumps"], "no solver"),
        (["--ordering", "band"], "auto, amd, nd"),
        (["--threads", "0"], "--threads"),
    ],
)
def test_bad_usage(levelling, capsys, flags, message):
    assert run(["bench", *levelling, *flags]) == 2
    assert message in capsys.readouterr().err
