import pytest

import trimtab


@pytest.fixture(scope="session")
def failed():
    """A flight of `ins` whose accelerometer is biased from 200 s."""
    return trimtab.simulate(
        trimtab.load_model("ins"), 400, seed=1, faults=["accelerometer:bias=0.01@200"]
    )


@pytest.fixture(scope="session")
def table(failed, tmp_path_factory):
    path = tmp_path_factory.mktemp("feeds") / "failed.csv"
    rows = zip(failed.time.tolist(), failed.readings[:, 0].tolist(), strict=True)
    path.write_text("time,velocity\n" + "".join(f"{time},{value}\n" for time, value in rows))
    return path
