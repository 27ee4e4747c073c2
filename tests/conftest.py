import os
import shutil
from pathlib import Path

import pytest
from hypothesis import settings

os.environ["OPENMS_DISABLE_UPDATE_CHECK"] = "ON"

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"


def _absent(what):
    if os.environ.get("CI") == "true":
        pytest.fail(f"{what} is needed in CI")
    pytest.skip(f"{what} is absent")


@pytest.fixture(scope="session")
def shared():
    """The folder of manuals and reference data beside the checkout."""
    if not SHARED.is_dir():
        _absent("../shared")
    return SHARED


@pytest.fixture(scope="session")
def data(shared):
    return shared / "data"


@pytest.fixture(scope="session")
def peer():
    """Finds a peer program: `peer("IsobaricAnalyzer")` is its path."""
    return lambda name: shutil.which(name) or _absent(f"the program {name}")


@pytest.fixture(scope="session")
def oms():
    """The pyopenms module."""
    try:
        import pyopenms
    except ImportError:
        _absent("pyopenms")
    return pyopenms
