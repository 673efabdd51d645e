import os
import subprocess
import sys

CALLEE = "from sparsenet.jit import kernel\n@kernel\ndef value():\n    return {}\n"
CALLER = """import numpy as np
from sparsenet.callee import value
from sparsenet.jit import kernel
@kernel
def values():
    return np.full(2, value())
"""
SCRIPT = """import sys, sparsenet
sparsenet.__path__.append(sys.argv[1])
from sparsenet.caller import values
print(values()[1], sum(values.stats.cache_hits.values()), "numba.np.linalg" in sys.modules)
"""


def test_a_cached_kernel_loads_without_the_compiler_and_follows_its_callee(tmp_path):
    def run():
        environment = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA")}
        return subprocess.check_output(
            [sys.executable, "-B", "-c", SCRIPT, tmp_path], env=environment, text=True
        ).split()

    (tmp_path / "caller.py").write_text(CALLER)
    (tmp_path / "callee.py").write_text(CALLEE.format(1))
    assert run() == ["1", "0", "True"]
    assert run() == ["1", "1", "False"]
    (tmp_path / "callee.py").write_text(CALLEE.format(2))
    assert run() == ["2", "0", "True"]
