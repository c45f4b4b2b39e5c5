import numpy as np

from trimtab.detection.batch.search import StepwiseSearch
from trimtab.vehicle.checks.walks import changes


def test_a_search_that_runs_out_of_faults_in_one_padded_channel_still_gives_them(monkeypatch):
    """Its fit is then judged, with fewer suspects than columns."""
    monkeypatch.setattr(StepwiseSearch, "is_exhausted", True)
    time = np.arange(400) / 5
    error = 2.0 * (time >= 20) + np.random.default_rng(0).normal(0, 0.1, 400)
    (found,) = changes(time, error, np.full(400, 0.1), 1e-3, 0.01)
    assert (found.kind, found.start) == ("bias", 20)
    assert abs(found.size - 2) < 0.1
