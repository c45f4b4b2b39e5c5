import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("quick")

FLIGHTS = Path(os.environ.get("TRIMTAB_FLIGHTS", Path(__file__).parents[2] / "shared" / "flights"))


@pytest.fixture(scope="session")
def require():
    """Skip for want of something, unless TRIMTAB_NO_SKIPS says that everything must run."""

    def check(present, reason):
        if not present:
            (pytest.fail if os.environ.get("TRIMTAB_NO_SKIPS") else pytest.skip)(reason)

    return check


@pytest.fixture(scope="session")
def flights(require):
    """The folder of real flight logs."""
    require(
        FLIGHTS.is_dir(), "the real flight logs are absent; set TRIMTAB_FLIGHTS to their folder"
    )
    return FLIGHTS
