import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from sparsenet.linalg.blocks import Blocks, BlockTooLargeError, IndefiniteBlocksError


def shuffled_blocks(rng, sizes):
    roots = [rng.normal(size=(size, size + 3)) for size in sizes]
    order = rng.permutation(sum(sizes))
    return block_diag(*(root @ root.T for root in roots))[np.ix_(order, order)]


def from_dense(dense, largest=None):
    first, second = np.nonzero(np.triu(dense, 1))
    return Blocks.from_pairs(np.diag(dense), first, second, dense[first, second], largest)


def test_block_arithmetic_matches_dense():
    rng = np.random.default_rng(0)
    dense = shuffled_blocks(rng, [1, 3, 3, 7, 1, 60])
    blocks, used, vector = from_dense(dense), rng.random(len(dense)) < 0.8, rng.normal(size=len(dense))
    assert sorted(np.diff(blocks.start)) == [1, 1, 3, 3, 7, 60]
    inverse = np.zeros_like(dense)
    inverse[np.ix_(used, used)] = np.linalg.inv(dense[np.ix_(used, used)])
    assert_allclose(blocks.inverse(used).matrix().toarray(), inverse, atol=1e-12)
    assert_allclose(blocks.product(blocks.inverse(used)).matrix().toarray(), dense @ inverse, atol=1e-11)
    assert_allclose(blocks.inverse(used).multiply(np.where(used, vector, np.nan)), inverse @ vector, atol=1e-12)
    assert_allclose(blocks.scaled(vector).matrix().toarray(), dense * np.outer(vector, vector))
    assert_allclose(blocks.diagonal(), np.diag(dense))
    assert_allclose(blocks.values[blocks.locate(*np.nonzero(dense))], dense[np.nonzero(dense)])


@pytest.mark.parametrize("size", [2, 60])
def test_an_indefinite_or_oversized_block_is_identified(size):
    dense = block_diag(np.eye(2), np.ones((size, size)))
    with pytest.raises(IndefiniteBlocksError) as error:
        from_dense(dense).inverse()
    assert error.value.blocks.tolist() == [2]
    with pytest.raises(BlockTooLargeError) as large:
        from_dense(dense, largest=size - 1)
    assert (large.value.row, large.value.size) == (2, size)
