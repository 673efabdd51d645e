import numpy as np

from sparsenet.chaining.graph import ANCHORED, carry, parts


def test_values_are_carried_along_a_long_shuffled_path():
    rng = np.random.default_rng(0)
    truth, path = rng.normal(size=(500, 3)), rng.permutation(500)
    first, second = rng.permuted(np.column_stack([path[:-1], path[1:]]), axis=1).T
    given = np.full_like(truth, np.nan)
    given[[3, 77]] = truth[[3, 77]]
    values, root = carry(given, first, second, truth[second] - truth[first])
    np.testing.assert_allclose(values, truth, atol=1e-12)
    assert (root == ANCHORED).all()


def test_a_part_with_no_known_value_is_relative_to_its_root():
    given = np.array([10, np.nan, np.nan, np.nan, np.nan])
    values, root = carry(given, np.array([0, 3]), np.array([1, 2]), np.array([1.0, 5.0]))
    assert values.tolist() == [10, 11, 0, -5, 0]
    assert root.tolist() == [ANCHORED, ANCHORED, 2, 2, 4]
    assert parts(5, np.array([0, 3]), np.array([1, 2])).tolist() == [0, 0, 2, 2, 4]
