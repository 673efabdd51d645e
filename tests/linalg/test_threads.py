import numpy as np
import pytest
from threadpoolctl import threadpool_info

from sparsenet.linalg import threads

LARGE = np.inf


def pool_sizes():
    return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]


@pytest.fixture(autouse=True)
def four_cores(monkeypatch):
    monkeypatch.setattr(threads, "_cores", lambda: 4)


@pytest.mark.parametrize(("asked", "given"), [(1, 1), (3, 3), (64, 4)])
def test_a_limit_holds_inside_and_is_lifted_after_an_error(asked, given):
    before = pool_sizes(), threads.threads_for(LARGE)
    with pytest.raises(KeyError), threads.limited_threads(asked):
        assert set(pool_sizes()) <= {given}
        assert threads.threads_for(LARGE) == given
        raise KeyError
    assert (pool_sizes(), threads.threads_for(LARGE)) == before


@pytest.mark.skipif(not pool_sizes(), reason="this BLAS has no pool that can be set")
def test_with_no_limit_each_step_chooses_within_the_settings_of_the_pools():
    with threads.blas_threads(2), threads.limited_threads(None):
        assert threads.threads_for(LARGE) == 2
        with threads.pools_for(threads.FLOPS_WORTH_THREADS / 2):
            assert set(pool_sizes()) == {1}
        with threads.pools_for(threads.FLOPS_WORTH_BLAS_THREADS / 2):
            assert set(pool_sizes()) == {1}
        with threads.pools_for(threads.FLOPS_WORTH_BLAS_THREADS):
            assert set(pool_sizes()) == {2}
        with threads.limited_threads(2), threads.pools_for(threads.FLOPS_WORTH_THREADS):
            assert set(pool_sizes()) == {2}
