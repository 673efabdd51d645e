import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from sparsenet.linalg import selected_inverse
from sparsenet.linalg.solvers import available_solvers
from tests.support.linear_systems import check_against_dense, each_solver, random_problem, uncorrelated


@each_solver
@pytest.mark.parametrize("threads", [2, 5])
def test_threads_share_the_work_without_changing_it(monkeypatch, solver, threads):
    for module in ("selected_inverse", "products"):
        monkeypatch.setattr(f"sparsenet.linalg.{module}.threads_for", lambda flops: threads)
    for problem in (random_problem(threads, nodes=300), uncorrelated(np.eye(50)), uncorrelated([[2]])):
        check_against_dense(problem, solver)


@each_solver
def test_wide_supernodes_with_many_rows_below(solver):
    width, below = selected_inverse.PANEL + 20, selected_inverse.MOST_ROWS_MIRRORED + 20
    node = np.repeat([0, 1, 2, 3], [width, width, width, below])
    design = np.eye(len(node))
    for leaf in range(3):
        design[width * leaf, (node == leaf) | (node == 3)] += np.random.default_rng(leaf).normal(size=width + below)
    problem = uncorrelated(np.vstack([design, np.eye(len(node))]))
    problem.node[:] = node
    assert width in np.diff(problem.normals(solver)._solver.supernodes.first)
    check_against_dense(problem, solver)


def test_the_kernels_give_the_same_answers_with_the_compiler_off():
    """Plain Python also checks every index against its array's bounds."""
    script = (
        "from tests.support.linear_systems import *\n"
        "for solver in available_solvers():\n"
        "    check_against_dense(random_problem(3, nodes=30, reach=8), solver)\n"
        "    print(solver)"
    )
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    root = Path(__file__).parents[2]
    done = subprocess.run([sys.executable, "-W", "error", "-c", script], env=environment, cwd=root, capture_output=True)
    assert done.stdout.decode().split() == available_solvers(), done.stderr.decode()
