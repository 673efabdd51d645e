import sys
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from scipy import sparse

from sparsenet.errors import AdjustmentError
from sparsenet.linalg import memory
from tests.support.linear_systems import each_solver, random_problem, uncorrelated

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="these limits are read only on Linux")


def set_available(monkeypatch, count):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=count))


@each_solver
def test_the_estimate_decides(monkeypatch, solver):
    monkeypatch.setattr(memory, "TOO_SMALL_TO_CHECK", 0)
    problem = random_problem(0, nodes=200)
    estimate = problem.normals(solver).memory_estimate
    set_available(monkeypatch, estimate)
    assert 8 * problem.normals(solver).factor_nonzeros < estimate
    set_available(monkeypatch, estimate - 1)
    with pytest.raises(AdjustmentError, match=r"needs an estimated .* on this machine"):
        problem.normals(solver)


@each_solver
def test_a_hopeless_network_is_refused_before_its_pattern_is_built(monkeypatch, solver):
    set_available(monkeypatch, 10**9)
    monkeypatch.delattr("sparsenet.linalg.pattern.Pattern.expanded")
    problem = uncorrelated(sparse.eye_array(30_000))
    problem.node[:] = 0
    with pytest.raises(AdjustmentError, match=r"30,000 unknowns \(450,015,000 nonzeros.* GB of memory.* 1.0 GB"):
        problem.normals(solver)


@on_linux
def test_a_limit_on_address_space_counts_what_is_in_use(monkeypatch):
    limit = psutil.Process().memory_info().vms + memory.ADDRESSES_RESERVED + 100 * 2**20
    monkeypatch.setattr("resource.getrlimit", lambda kind: (limit, limit))
    memory.require_memory(50 * 2**20, 1, 1)
    with pytest.raises(AdjustmentError, match="address space"):
        memory.require_memory(150 * 2**20, 1, 1)


@on_linux
@pytest.mark.parametrize("controller", ["", "memory"])
def test_the_limit_of_a_group_above_counts_and_its_file_cache_is_free(monkeypatch, tmp_path, controller):
    limit_file, use_file, caches = memory.CGROUP_FILES[controller]
    for group, limit in [("jobs", 200e6), ("jobs/one", np.inf)]:
        folder = tmp_path / controller / group
        folder.mkdir(parents=True)
        (folder / limit_file).write_text("max\n" if limit == np.inf else f"{limit:.0f}\n")
        (folder / use_file).write_text("150000000\n")
        (folder / "memory.stat").write_text(f"anon 1\n{caches[0]} 30000000\n")
    (tmp_path / "membership").write_text(f"3:cpu:/\n0:{controller}:/jobs/one\n")
    monkeypatch.setattr(memory, "CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(memory, "CGROUP_MEMBERSHIP", tmp_path / "membership")
    memory.require_memory(80_000_000, 1, 1)
    with pytest.raises(AdjustmentError, match="only 80 MB is available under the container"):
        memory.require_memory(81_000_000, 1, 1)
