import numpy as np
import pytest
from scipy import sparse

from sparsenet.errors import InputError
from sparsenet.linalg import ordering
from tests.support.linear_systems import check_against_dense, needs_cholmod, random_problem, uncorrelated


@pytest.fixture
def scipy_alone(monkeypatch):
    monkeypatch.setattr("sparsenet.linalg.solvers._can_import", lambda library: library == "scipy")


def lattice(side, dimensions, hub=False):
    """Levelling between neighbours, in shuffled order, and perhaps from one mark to all."""
    count = side**dimensions
    number = np.random.default_rng(0).permutation(count).reshape([side] * dimensions)
    pairs = [(np.delete(number, 0, axis).ravel(), np.delete(number, -1, axis).ravel()) for axis in range(dimensions)]
    if hub:
        pairs.append((np.arange(1, count), np.zeros(count - 1, int)))
    one, other = np.hstack(pairs)
    marks = sparse.eye_array(count, format="csr")
    return uncorrelated(sparse.vstack([marks[one] - marks[other], marks[[0]]]))


@pytest.mark.parametrize("seed", range(5))
def test_fill_and_flops_match_a_dense_elimination(seed):
    normals = random_problem(seed, nodes=60, reach=2 + 5 * seed).normals()
    filled = normals._pattern.symmetric(np.ones(len(normals._values))).toarray() != 0
    for k in range(len(filled)):
        filled[k:, k:] |= np.outer(filled[k:, k], filled[k:, k])
    counts = np.tril(filled).sum(axis=0)
    assert (normals.factor_nonzeros, normals.flops) == (counts.sum(), pytest.approx((counts**2).sum()))


@pytest.mark.parametrize("hub", [False, True])
def test_scipy_alone_finds_an_order_with_little_fill(scipy_alone, hub):
    normals = lattice(60, 2, hub).normals()
    assert (normals.solver, normals.ordering) == ("superlu", "amd")
    assert normals.factor_nonzeros < 60**3 / 3  # The best band holds side³.


@pytest.mark.parametrize("nodes", [1, 3, 150])
def test_scipy_alone_gives_right_answers(scipy_alone, nodes):
    check_against_dense(random_problem(7, nodes, cluster=90 if nodes > 100 else 0))


def test_what_needs_cholmod_says_how_to_get_it(scipy_alone):
    for choice in ({"ordering": "nd"}, {"solver": "cholmod"}):
        with pytest.raises(InputError, match=r"pip install 'sparsenet\[cholmod\]'"):
            random_problem(0).normals(**choice)


def test_unknown_names_list_the_choices():
    with pytest.raises(InputError, match="cholmod or superlu"):
        random_problem(0).normals(solver="mumps")
    with pytest.raises(InputError, match="auto, amd or nd"):
        random_problem(0).normals(ordering="band")


@needs_cholmod
def test_auto_dissects_only_when_the_factorization_is_costly(monkeypatch):
    cube = lattice(16, 3)
    by_degree = cube.normals()
    monkeypatch.setattr(ordering, "FLOPS_PER_EDGE_WORTH_DISSECTING", 100)
    dissected = cube.normals()
    assert (by_degree.ordering, dissected.ordering) == ("amd", "nd")
    assert dissected.flops < by_degree.flops
