"""Textbook examples, each to the last digit of its known result."""

import numpy as np
import pytest
from pytest import approx

from sparsenet import lsq

# A to B, A to C, B to C, A to D, D to C and D to B, with A at 675.234 m.
RISES = np.array([10.164, 20.741, 10.577, 1.799, 19.107, 8.366])
RISE_SD = 0.001 * np.sqrt([3.83, 2.11, 1.98, 4.56, 2.35, 4.78])
LOOPS = np.array([[1, -1, 1, 0, 0, 0], [0, 1, 0, -1, -1, 0], [0, 0, 1, 0, -1, 1]])


def rises(heights):
    a, (b, c, d) = 675.234, heights
    return np.array([b - a, c - a, c - b, d - a, c - d, b - d])


def test_four_linear_equations():
    solution = lsq.parametric([[1, 2, -2], [3, -2, 1], [2, -3, 2], [3, -1, 2]], [-1, 2, 2, 6])
    assert solution.parameters == approx([0.8668, 1.5527, 2.4771], abs=5e-5)


def test_line():
    x = np.array([-6, -4, -2, 0])
    solution = lsq.parametric(lambda p: p[0] * x + p[1], [0.10, 0.97, 2.06, 3.11], [0, 0])
    assert solution.parameters == approx([0.506, 3.078], abs=1e-9)


def test_cubic():
    solution = lsq.parametric(np.vander([-2, 0.5, 1, 2.5, 1.5], 4), [-3.400, 5.525, 16.700, 70.625, 27.900])
    assert solution.parameters == approx([0.9322886, 5.3762518, 8.8458196, 0.2324339], abs=5e-8)


def test_calibration():
    a = np.array([7, 8, 10, 12, 13, 14])
    solution = lsq.parametric(lambda x: x[0] + (a - 7) * x[1], [63.10, 89.15, 141.40, 193.45, 219.50, 245.60], [0, 0])
    assert solution.parameters == approx([63.1118644, 26.0694915], abs=5e-8)


@pytest.mark.parametrize("numerical", [False, True])
def test_nonlinear_system(numerical):
    visited = []

    def model(p):
        x, y = p
        return [x * x + 3 * x * y - y * y, 7 * x**3 - 3 * y * y, 2 * x - 6 * x * y + 3 * y * y]

    def jacobian(p):
        visited.append(p)
        x, y = p
        return [[2 * x + 3 * y, 3 * x - 2 * y], [21 * x * x, -6 * y], [2 - 6 * y, 6 * y - 6 * x]]

    solution = lsq.parametric(model, [7.0, 55.2, -1.2], [2.1, 0.45], jacobian=None if numerical else jacobian)
    assert solution.parameters == approx([1.9998399, 0.5080011], abs=5e-8)
    if not numerical:
        assert visited[1] == approx([2.0042616, 0.5024918], abs=5e-8)


def test_correlated_angles():
    design = [[1, 0, 0, 0], [0, 1, 0, 0], [1, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1], [0, 1, 1, 1]]
    seconds = 3600 * np.array([10, 8, 18, 5, 12, 25]) + [0, 0, 7, 0, 0, 12]
    solution = lsq.parametric(design, seconds, covariance=4 * np.eye(6) + 2 * np.eye(6, k=1) + 2 * np.eye(6, k=-1))
    assert solution.parameters[2] == approx(5 * 3600 + 3.2128, abs=5e-5)
    assert solution.variance_factor == approx(5.787234, abs=5e-7)
    assert lsq.parametric(design, seconds, sd=5).variance_factor == approx(0.8364, abs=5e-5)


def test_third_angle_of_a_triangle():
    third = lsq.propagate(lambda a: 180 * 3600 - a[0] - a[1], [50 * 3600, 60 * 3600], covariance=np.diag([3, 4]))
    assert (third.values, third.sd) == (approx([70 * 3600]), approx([2.65], abs=5e-3))


def test_propagation_in_two_stages():
    x = lsq.propagate(np.array([[2, -1], [-1, 2]]) / 3, [1, 1], covariance=[[3, 1], [1, 3]])
    assert lsq.propagate([1, 1], x.values, covariance=x.covariance()).sd == approx([0.9428], abs=5e-5)


def test_dilution_of_precision():
    satellites = np.array(
        [
            [14205954.236, -4194834.743, -22400539.043],
            [9056691.070, -16873854.251, -18641462.109],
            [19430645.714, -17416883.593, 4840946.756],
            [17393573.455, -19867331.192, 1287494.324],
        ]
    )
    ranges = [22490085.705840, 21024011.346767, 21581232.110490, 20878563.742011]
    start = [3764078, -4507379, -2483874]
    solution = lsq.parametric(lambda x: np.linalg.norm(satellites - x, axis=1), ranges, start, sigma="apriori")
    assert np.sqrt(np.trace(solution.covariance())) == approx(2.6098, abs=5e-5)
    assert solution.parameters == approx([3764079.594312, -4507380.139145, -2483874.559617], abs=1e-6)


def test_levelling_by_all_three_methods():
    parametric = lsq.parametric(rises, RISES, [680, 690, 680], sd=RISE_SD)
    condition = lsq.condition(lambda adjusted: LOOPS @ adjusted, RISES, sd=RISE_SD)
    combined = lsq.combined(lambda adjusted, x: rises(x) - adjusted, RISES, [680, 690, 680], sd=RISE_SD)
    for solution in (parametric, combined):
        assert solution.parameters == approx([685.399477, 696.005209, 676.965956], abs=5e-7)
        assert solution.sd == approx([0.0507911, 0.0447117, 0.0531404], abs=5e-8)
    for solution in (condition, combined, lsq.condition(LOOPS, RISES, sd=RISE_SD)):
        assert solution.residuals == approx(parametric.residuals, abs=1e-10)
        assert (solution.dof, solution.vtpv) == (3, approx(4742.5589, abs=5e-5))
