import math

import numpy as np
import pytest
from pytest import approx
from scipy import sparse

from sparsenet import lsq
from sparsenet.errors import AdjustmentError, InputError


@pytest.mark.parametrize(
    ("function", "at", "slope"),
    [
        (lambda x: math.hypot(x - 6e6, 4), 6e6 + 3, 0.6),
        (lambda x: math.exp(-((x - 6e6) ** 2)), 6e6 + 0.5, math.exp(-0.25)),
        (lambda x: math.sin(1e9 * x), 1e-9, 1e9 * math.cos(1)),
        (lambda x: math.exp(-((1e6 * x) ** 2)), 0.5e-6, 1e6 * math.exp(-0.25)),
        (math.log, 1e-12, 1e12),
        (math.sin, 1000.0, abs(math.cos(1000))),
        (lambda x: 2e7 + x, 0.0, 1.0),
        (lambda x: x % 360, 359.999, 1.0),
        (lambda x: math.sin(2 * math.pi * x), 2020.0, 2 * math.pi),
        (lambda x: max(0, x), -1e-7, 0.0),
        (abs, 1e-7, 1.0),
        (math.cos, 0.0, 0.0),
        (lambda x: x**3, 0.0, 0.0),
        (lambda x: math.sin(x) ** 2 + math.cos(x) ** 2, 0.7, 0.0),
        (lambda x: (x + 1e6) - 1e6, 0.1, 1.0),
    ],
)
def test_numerical_derivatives_at_any_scale(function, at, slope):
    assert lsq.propagate(lambda x: function(x[0]), [at], sd=1).sd == approx([slope], rel=1e-6, abs=1e-9)


@pytest.mark.parametrize("at", [0.0, 360.0])
def test_a_jump_is_an_error(at):
    with pytest.raises(AdjustmentError, match="cannot be differentiated by value 0"):
        lsq.propagate(lambda x: x % 360, [at], sd=1)


def test_a_faint_dependence_is_not_lost_in_rounding():
    misclosure = lsq.propagate(lambda x: math.hypot(2e7, x[0] + 2e4) - 2e7, [0], sd=1)
    assert misclosure.sd == approx([1e-3], rel=1e-2)


def test_a_polar_point_matches_a_simulation():
    def polar(p):
        return np.array([p[0] * np.sin(p[1]), p[0] * np.cos(p[1])])

    covariance = np.array([[1e-4, 5e-8], [5e-8, 1e-10]])
    samples = polar(np.random.default_rng(0).multivariate_normal([500, 0.6], covariance, 200_000).T)
    assert lsq.propagate(polar, [500, 0.6], covariance=covariance).covariance() == approx(np.cov(samples), rel=0.02)


def test_exact_values_and_singular_covariances_are_allowed():
    assert lsq.propagate([[1, 1]], [1, 2], sd=[0, 2]).sd == approx([2])
    assert lsq.propagate(sparse.csr_array([[1, 1], [1, -1]]), [1, 2], covariance=np.ones((2, 2))).sd == approx([2, 0])
    for covariance in ([[1, 2], [2, 1]], [[0, 1], [1, 1]], [[-1, 0], [0, 1]]):
        with pytest.raises(InputError, match="not positive semidefinite"):
            lsq.propagate([[1, 1]], [1, 2], covariance=covariance)
