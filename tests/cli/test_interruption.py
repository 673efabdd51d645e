import subprocess
import sys

import pytest

SCRIPT = """
import ctypes, signal, sys
from sparsenet.cli.interruption import interruptibly

def work():
    if sys.argv[1] == "pressed":
        ctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(signal.SIGINT))()
    raise RuntimeError("no compiled object yet")

sys.exit(interruptibly(work))
"""


@pytest.mark.parametrize(("key", "status"), [("pressed", 130), ("untouched", 1)])
def test_an_error_is_hidden_only_if_it_follows_ctrl_c_in_a_callback(key, status):
    done = subprocess.run([sys.executable, "-c", SCRIPT, key], capture_output=True, text=True)
    assert (done.returncode, "Traceback" in done.stderr) == (status, status == 1)
