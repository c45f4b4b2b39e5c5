import pytest

from benchmarks import cortex_m4


@pytest.fixture(autouse=True)
def _gcc(gcc):
    """Nearly every test here compiles."""


@pytest.fixture
def cortex(require):
    require(cortex_m4.present(), f"there is no Cortex-M4 to run on; {cortex_m4.MISSING}")
    return cortex_m4.on_cortex
