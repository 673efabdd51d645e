import signal
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture(autouse=True, scope="session")
def interruptible():
    """A shell starts background jobs with Ctrl-C ignored, and their children inherit that."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def corpus():
    """The reference corpus beside the checkout, read in place."""
    folder = ROOT.parent / "shared" / "corpus"
    if not folder.is_dir():
        pytest.skip("the reference corpus is not at ../shared/corpus")
    return folder


@pytest.fixture
def data():
    """The example networks that ship with the project."""
    return ROOT / "data"
