import ctypes
import os

import numpy as np
import pytest

from sparsenet.linalg import cholmod_view
from sparsenet.linalg.normal import SingularError
from sparsenet.linalg.solvers import default_solver
from tests.support.linear_systems import check_against_dense, needs_cholmod, random_problem


@pytest.mark.skipif(not os.environ.get("SPARSENET_REQUIRE_CHOLMOD"), reason="SPARSENET_REQUIRE_CHOLMOD is not set")
def test_cholmod_is_installed_where_it_is_required():
    assert default_solver() == "cholmod"


@needs_cholmod
@pytest.mark.parametrize("largest", [2**31 - 1, 0], ids=["32 bits", "64 bits"])
def test_the_factor_is_used_in_place(monkeypatch, largest):
    monkeypatch.setattr("sparsenet.linalg.cholmod.LARGEST_32_BIT_COUNT", largest)
    problem = random_problem(1, nodes=120, reach=20)
    assert problem.normals("cholmod")._solver.in_place
    check_against_dense(problem, "cholmod")


@needs_cholmod
@pytest.mark.parametrize(
    "swap", [("nsuper", "nzmax"), ("super", "pi"), ("pi", "px"), ("s", "p"), ("itype", "is_super")]
)
def test_another_layout_falls_back_on_the_copy(monkeypatch, swap):
    renamed = dict([swap, swap[::-1]])
    fields = [(renamed.get(name, name), kind) for name, kind in cholmod_view._Factor._fields_]
    monkeypatch.setattr(cholmod_view, "_Factor", type("Other", (ctypes.Structure,), {"_fields_": fields}))
    problem = random_problem(2, nodes=120, reach=20)
    normals = problem.normals("cholmod")
    assert not normals._solver.in_place
    check_against_dense(problem, "cholmod")

    with pytest.raises(SingularError):
        normals.factorize(-0.9 * normals.diagonal())
    normals.factorize()
    np.testing.assert_allclose(normals.solve(problem.dense_normals()), np.eye(len(problem.node)), atol=1e-12)


@pytest.mark.parametrize("stranger", [object(), 1j, "factor"])
def test_no_pointer_is_followed_in_an_object_of_another_kind(stranger):
    assert cholmod_view.view_supernodes(stranger, 5) is None
