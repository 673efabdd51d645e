from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]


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
