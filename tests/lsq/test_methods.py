import math

import numpy as np
import pytest
from pytest import approx
from scipy import sparse
from scipy.linalg import block_diag, null_space

from sparsenet import lsq
from sparsenet.errors import AdjustmentError, InputError
from tests.support.linear_systems import each_solver

SHIFT = 3.290526731491895 + 0.841621233572914  # Normal quantiles at 0.9995 and 0.8.


def random_covariance(random, blocks, size):
    return block_diag(*(root @ root.T + np.eye(size) for root in random.normal(size=(blocks, size, size))))


def check_against_dense(solution, a, b, w, q):
    """For a x + b v + w = 0."""
    p, m = np.linalg.inv(q), np.linalg.inv(b @ q @ b.T)
    qx = np.linalg.inv(a.T @ m @ a)
    k = m - m @ a @ qx @ a.T @ m
    v, qv = -q @ b.T @ k @ w, q @ b.T @ k @ b @ q
    dof, tested = len(w) - a.shape[1], np.diag(p @ qv @ p)
    factor = v @ p @ v / dof
    expected = {
        "parameters": -qx @ a.T @ m @ w,
        "sd": np.sqrt(factor * np.diag(qx)),
        "residuals": v,
        "sd_adjusted": np.sqrt(factor * np.diag(q - qv)),
        "sd_residual": np.sqrt(factor * np.diag(qv)),
        "redundancy": np.diag(qv @ p),
        "w": p @ v / np.sqrt(tested),
        "tau": p @ v / np.sqrt(factor * tested),
        "mdb": SHIFT / np.sqrt(tested),
        "external_reliability": SHIFT * np.sqrt(np.diag(p) / tested - 1),
        "variance_factor": factor,
        "dof": dof,
    }
    for name, value in expected.items():
        np.testing.assert_allclose(getattr(solution, name), value, rtol=1e-8, atol=1e-10, err_msg=name)
    np.testing.assert_allclose(solution.covariance(), factor * qx, atol=1e-10)


@each_solver
@pytest.mark.parametrize("form", [np.array, sparse.coo_matrix, sparse.csc_array])
def test_parametric_and_condition_statistics(solver, form):
    random = np.random.default_rng(1)
    a, observed, q = random.normal(size=(18, 5)), random.normal(size=18), random_covariance(random, 6, 3)
    solution = lsq.parametric(form(a), observed, covariance=form(q), solver=solver)
    check_against_dense(solution, a, -np.eye(18), -observed, q)
    assert solution.covariance([3, 1]) == approx(solution.covariance()[np.ix_([3, 1], [3, 1])])
    b = null_space(a.T).T
    by_conditions = lsq.condition(form(b), observed, covariance=form(q), solver=solver)
    check_against_dense(by_conditions, np.zeros((13, 0)), b, b @ observed, q)
    assert by_conditions.w == approx(solution.w)


@each_solver
@pytest.mark.parametrize("linked", [False, True])
@pytest.mark.parametrize("numerical", [False, True])
def test_combined_statistics(solver, linked, numerical):
    random = np.random.default_rng(2)
    a, observed, q = random.normal(size=(16, 4)), random.normal(size=24), random_covariance(random, 8, 3)
    b = random.normal(size=(16, 24)) if linked else block_diag(*random.normal(size=(8, 2, 3)))
    jacobian = None if numerical else lambda adjusted, x: (sparse.csr_array(b), a)
    solution = lsq.combined(
        lambda adjusted, x: b @ adjusted + a @ x, observed, np.zeros(4), covariance=q, jacobian=jacobian, solver=solver
    )
    check_against_dense(solution, a, b, b @ observed, q)


def test_a_line_with_errors_in_both_coordinates_is_the_principal_axis():
    random = np.random.default_rng(3)
    points = np.outer(np.arange(20), [1, 2]) + random.normal(size=(20, 2))
    solution = lsq.combined(lambda p, x: x[0] * p[0::2] + x[1] - p[1::2], points.ravel(), [1, 0])
    _, spread, axes = np.linalg.svd(points - points.mean(axis=0))
    assert solution.parameters[0] == approx(axes[0, 1] / axes[0, 0], rel=1e-9)
    assert solution.vtpv == approx(spread[1] ** 2, rel=1e-9)


def test_a_nonlinear_condition_finds_the_nearest_point():
    solution = lsq.condition(lambda p: math.hypot(*p) - 5, [3.3, 4.4], sd=0.1)
    assert solution.adjusted == approx([3, 4], abs=1e-9)
    assert not solution.global_test["one_sided"]["passed"]


@pytest.mark.parametrize("sd", [1e-9, 1, 1e9])
def test_halving_the_step_tames_a_poor_start_whatever_the_scale_of_the_weights(sd):
    solution = lsq.parametric(lambda x: [math.atan(x[0]), math.atan(x[0])], [0.1, 0.3], [8], sd=sd)
    assert (solution.parameters[0], solution.sd[0]) == (approx(math.tan(0.2)), approx(0.1 / math.cos(0.2) ** 2))


def test_no_redundancy_gives_a_priori_precisions_and_no_tests():
    solution = lsq.parametric(lambda x: [math.log(x[0])], [-3], [10], sd=0.1)
    assert (solution.parameters[0], solution.sd[0]) == (approx(math.exp(-3)), approx(0.1 * math.exp(-3)))
    assert (solution.sigma, solution.dof) == ("apriori", 0)
    assert np.isnan([solution.variance_factor, solution.w[0], solution.tau[0]]).all()


def test_a_long_ring_stays_sparse():
    count = 50_000
    ring = sparse.eye_array(count, k=1) + sparse.eye_array(count, k=1 - count) - sparse.eye_array(count)
    solution = lsq.parametric(ring.tocsc()[:, 1:], np.full(count, 1e-3))
    np.testing.assert_allclose(solution.residuals, -1e-3, rtol=1e-9)
    np.testing.assert_allclose(solution.redundancy, 1 / count, rtol=1e-5)
    with pytest.raises(AdjustmentError, match="49,990 more"):
        lsq.parametric(ring, np.zeros(count), sd=np.random.default_rng(0).uniform(1, 2, count))


@each_solver
def test_a_rank_defect_names_the_parameters(solver):
    x = np.linspace(0.1, 1, 7)
    with pytest.raises(AdjustmentError, match=r"do not determine parameters 0, 2 and 3\."):
        lsq.parametric(lambda p: p[0] * p[2] * x + p[1], x, [0.3, 1, 0.7, 5], solver=solver)


def test_dependent_conditions_are_named():
    with pytest.raises(AdjustmentError, match=r"not independent.* conditions 0 and 2\."):
        lsq.condition([[1, 1, 0], [0, 1, 1], [0.1, 0.1, 0]], [1, 2, 3])
    with pytest.raises(AdjustmentError, match=r"not independent.* condition 3\."):
        lsq.combined(lambda p, x: [*(p - x[[0, 0, 1]]), x[0] - x[1]], [1, 2, 3], [0, 0])


def test_failure_to_converge_is_an_error_and_the_last_iteration_counts():
    problem = (lambda x: [x[0] ** 3, x[1]], [8, 1], [30, 1])
    needed = lsq.parametric(*problem).iterations
    assert lsq.parametric(*problem, max_iterations=needed).parameters == approx([2, 1])
    with pytest.raises(AdjustmentError, match=r"did not converge.* parameter 0\."):
        lsq.parametric(*problem, max_iterations=needed - 1)
    with pytest.raises(AdjustmentError, match=r"did not converge.* observation 0\."):
        lsq.condition(lambda p: p[0] ** 2 + 1, [3, 1])
    with pytest.raises(AdjustmentError, match="no step lowers"):
        lsq.parametric(lambda x: x, [1], [5], jacobian=lambda x: [[-1]])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"observed": [1, np.nan]}, "observed is not finite at position 1"),
        ({"observed": ["a", "b"]}, "real numbers"),
        ({"observed": [1, 2, 3]}, "matrix of 3 rows"),
        ({"observed": []}, "one or more"),
        ({"sd": [1, 0]}, "sd is not positive at position 1"),
        ({"sd": [1, 1, 1]}, "one number or 2"),
        ({"sd": 1, "covariance": np.eye(2)}, "not both"),
        ({"covariance": [[1, 0.5], [0, 1]]}, "not symmetric"),
        ({"covariance": [[1, 2], [2, 1]]}, "not positive definite in rows 0 and 1"),
        ({"model": lambda x: x}, "needs start"),
        ({"model": lambda x: x, "start": [1]}, "vector of 2 values"),
        ({"model": lambda x: [1, np.inf], "start": [1]}, "not finite at start"),
        ({"model": lambda x: x, "start": [1, 1], "jacobian": np.eye(3)}, "2 rows and 2 columns"),
        ({"max_iterations": 0}, "^max_iterations must"),
        ({"reject": True}, "no option reject"),
    ],
)
def test_bad_input(given, message):
    with pytest.raises(InputError, match=message):
        lsq.parametric(**{"model": np.eye(2), "observed": [1, 2]} | given)
