import pickle

import numpy as np
import pytest

from sparsenet.linalg.normal import SingularError
from tests.support.linear_systems import (
    check_against_dense,
    each_solver,
    needs_cholmod,
    random_problem,
    uncorrelated,
)


@each_solver
@pytest.mark.parametrize("seed", range(8))
def test_everything_matches_a_dense_inverse(solver, seed):
    check_against_dense(random_problem(seed, nodes=1 + 5 * seed**2, reach=3 + 4 * seed), solver)


@each_solver
def test_a_large_correlated_block(solver):
    check_against_dense(random_problem(1, nodes=400, cluster=150), solver)


@needs_cholmod
@each_solver
def test_nested_dissection(solver):
    problem = random_problem(2, nodes=300, reach=20)
    assert problem.normals(solver, "nd").ordering == "nd"
    check_against_dense(problem, solver, "nd")


@needs_cholmod
def test_the_solvers_agree_on_a_problem_too_large_for_a_dense_inverse():
    problem = random_problem(3, nodes=2500, reach=60)
    cholmod, superlu = (problem.normals(solver) for solver in ("cholmod", "superlu"))
    np.testing.assert_allclose(cholmod.pivots(), superlu.pivots(), rtol=1e-11)
    np.testing.assert_allclose(cholmod.selected_inverse().values, superlu.selected_inverse().values, atol=1e-13)


@each_solver
@pytest.mark.parametrize("rows", [0, 3])
def test_no_unknowns(solver, rows):
    problem = uncorrelated(np.zeros((rows, 0)))
    normals = problem.normals(solver)
    normals.factorize(np.zeros(0))
    assert normals.matrix().shape == (0, 0)
    assert normals.solve(np.zeros((0, 2))).shape == (0, 2)
    assert len(normals.pivots()) == len(normals.diagonal()) == normals.factor_nonzeros == 0
    assert normals.selected_inverse().project(problem.design, problem.weights).values.tolist() == [0.0] * rows


@each_solver
def test_a_shift_is_remembered_and_leaves_the_matrix_alone(solver):
    problem = random_problem(4)
    normals, dense = problem.normals(solver), problem.dense_normals()
    before, shift = normals.matrix().toarray(), np.linspace(0, 1e3, len(dense))
    inverse = np.linalg.inv(dense + np.diag(shift))
    normals.factorize(shift)
    shift[:] = 0
    np.testing.assert_array_equal(normals.matrix().toarray(), before)
    np.testing.assert_allclose(normals.selected_inverse().diagonal(), inverse.diagonal(), rtol=1e-12)
    np.testing.assert_allclose(normals.solve(np.eye(len(dense))), inverse, atol=1e-13)
    normals.release()
    np.testing.assert_allclose(normals.solve(np.eye(len(dense))), inverse, atol=1e-13)


@each_solver
def test_assembling_again_does_not_leave_a_stale_factor(solver):
    problem = random_problem(5)
    normals, right = problem.normals(solver), np.ones(len(problem.node))
    solution, pivots = normals.solve(right), normals.pivots()
    problem.weights.values[:] *= 4
    normals.assemble(problem.design, problem.weights)
    np.testing.assert_allclose(normals.pivots(), 4 * pivots)
    np.testing.assert_allclose(normals.solve(right), solution / 4)


@each_solver
@pytest.mark.parametrize("fault", ["exact", "unobserved", "negative", "nan"])
def test_a_bad_pivot_names_its_unknown_and_the_equations_stay_usable(solver, fault):
    design, shift = np.eye(30) + np.eye(30, k=1), np.zeros(30)
    design[:, [7, 19]] = 0
    design[7] = 0
    design[7, [7, 19]] = {"exact": (1, -1), "unobserved": (0, 0), "negative": (1, -1), "nan": (np.nan, 1)}[fault]
    design = np.vstack([design, np.delete(np.eye(30), [7, 19], axis=0)])
    shift[7] = -0.5 * (fault == "negative")
    normals = uncorrelated(design).normals(solver)
    with pytest.raises(SingularError) as caught:
        normals.factorize(shift)
    assert pickle.loads(pickle.dumps(caught.value)).column in (7, 19)
    if fault != "nan":
        normals.factorize(np.ones(30))
        np.testing.assert_allclose(normals.solve(design.T @ design + np.eye(30)), np.eye(30), atol=1e-13)


@each_solver
def test_cofactors_are_found_where_the_factor_is_exactly_zero(solver):
    # The columns are orthogonal in the first two rows, so N has a structural entry whose value is 0.
    check_against_dense(uncorrelated([[1, 1, 0], [1, -1, 0], [1, 0, 1], [0, 1, 1]]), solver)


@each_solver
def test_a_node_has_its_whole_block_even_if_nothing_observes_it(solver):
    problem = uncorrelated([[1, 0, 0]])
    problem.node[:] = [0, 5, 5]
    normals = problem.normals(solver)
    normals.factorize(np.array([0, 2, 4]))
    assert normals.selected_inverse().entries([[1], [2]], [1, 2]) == pytest.approx(np.diag([0.5, 0.25]))


def test_a_low_rank_correction():
    problem = random_problem(6)
    normals = problem.normals()
    cofactors, stored = normals.selected_inverse(), normals.matrix().tocoo()
    one, other = np.random.default_rng(6).normal(size=(2, len(problem.node), 2))
    cofactors.add_low_rank(np.hstack([one, other]), np.hstack([other, one]))
    expected = np.linalg.inv(problem.dense_normals()) + one @ other.T + other @ one.T
    np.testing.assert_allclose(cofactors.entries(stored.row, stored.col), expected[stored.row, stored.col], atol=1e-12)


def test_nothing_off_the_pattern_is_read_or_written():
    normals, joined = uncorrelated(np.eye(3)).normals(), uncorrelated([[1, 0, 1]])
    cofactors = normals.selected_inverse()
    with pytest.raises(ValueError, match=r"\(0, 2\) is off the pattern"):
        cofactors.entries([1, 0], [1, 2])
    with pytest.raises(ValueError, match="numbered from 0 to 2"):
        cofactors.entries([-1], [-1])
    with pytest.raises(ValueError, match="joins unknowns"):
        cofactors.project(joined.design, joined.weights)
    with pytest.raises(ValueError, match="joins unknowns"):
        normals.assemble(joined.design, joined.weights)
    with pytest.raises(ValueError, match="3 rows"):
        normals.solve(np.ones(4))
