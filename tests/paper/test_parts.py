"""What is stored of the draws."""

from tests.analysis.quick import anomalies, fit, unconverged
from xr_changepoint.paper import chain


@unconverged
def test_stored_fields_are_thinned_to_the_budget_while_every_draw_is_counted(monkeypatch):
    monkeypatch.setattr(chain, "FIELD_BYTES", 20 * 3 * 12 * 4)
    result = fit(anomalies(), draws=90)
    assert 10 <= result.shift_draws.size / 12 <= 20
    assert result.cpd.posterior().tau0.shape == (2, 90)
    assert abs(result.p_onset.sum("time") - 1).max() < 1e-6
