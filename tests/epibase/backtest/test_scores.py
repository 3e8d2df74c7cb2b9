import json

import numpy as np
import pandas as pd
import pytest
import scoringrules
from scipy import stats

from epibase import QUANTILES, Forecast, InputError, scores
from epibase._data import from_table


def test_wis_matches_the_published_examples(data_folder):
    examples = json.loads((data_folder / "hubverse" / "wis_examples.json").read_text())
    assert len(examples) == 8
    for example in examples:
        parts = scores.wis(example["observed"], example["quantiles"], example["levels"])
        for name in {"wis"} | (set(parts._fields) & set(example)):
            assert getattr(parts, name) == pytest.approx(example[name], rel=1e-6, abs=1e-6)


def test_wis_is_twice_the_mean_quantile_score():
    rng = np.random.default_rng(0)
    quantiles, truth = np.sort(rng.gamma(2, 50, (30, 23))), rng.gamma(2, 50, 30)
    loss = scoringrules.quantile_score(
        truth[:, None], quantiles, np.array(QUANTILES), backend="numpy"
    )
    np.testing.assert_allclose(scores.wis(truth, quantiles, QUANTILES).wis, 2 * loss.mean(axis=1))


def test_wis_refuses_levels_that_make_no_intervals():
    with pytest.raises(InputError, match="central intervals"):
        scores.wis(1, [1, 2, 3], [0.1, 0.5, 0.8])


def test_mape_leaves_out_weeks_with_no_cases():
    assert scores.mape([100, 0, 50], [110, 5, 35]) == pytest.approx(20)
    assert scores.mae([100, 0, 50], [110, 5, 35]) == pytest.approx(10)


def weekly_data(cases):
    dates = pd.date_range("2021-01-02", periods=len(cases), freq="7D")
    return from_table(pd.DataFrame({"date": dates, "region": "A", "cases": cases}))


@pytest.mark.parametrize("kind", ["quantiles", "draws"])
def test_a_normal_forecast_gets_its_closed_form_scores(kind):
    normal, z = stats.norm(100, 10), 0.9
    if kind == "quantiles":
        forecast = Forecast.from_quantiles("m", "2021-01-02", {"A": [normal.ppf(QUANTILES)]})
    else:
        draws = normal.ppf((np.arange(4000) + 0.5) / 4000)[:, None]
        forecast = Forecast.from_draws("m", "2021-01-02", {"A": draws})
    row = scores.score(forecast, weekly_data([90, 109])).iloc[0]
    exact = 10 * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
    assert row["crps"] == pytest.approx(exact, rel=0.01)
    assert row["pit"] == pytest.approx(stats.norm.cdf(z), abs=0.005)
    assert row[["ae", "coverage_50", "coverage_90"]].tolist() == pytest.approx([9, 0, 1])


def test_models_are_compared_on_the_levels_that_they_share():
    full = Forecast.from_quantiles("full", "2021-01-02", {"A": [np.arange(23.0)]})
    few = full.table[full.table["quantile"].isin([0.25, 0.5, 0.75])].assign(model="few")
    table = scores.score(Forecast.concat([full, Forecast(few)]), weekly_data([1, 30]))
    # The quartiles are 6, 11 and 16, and the truth is 30.
    assert table["wis"].tolist() == pytest.approx([(0.25 * 10 + 14 + 0.5 * 19) / 1.5] * 2)


def test_relative_skill_uses_only_the_forecasts_that_both_made():
    rows = [("slow", 1, 10.0), ("slow", 2, 1000.0), ("new", 1, 5.0)]
    table = pd.DataFrame(rows, columns=["model", "origin", "wis"]).assign(region="A", horizon=1)
    assert scores.relative_skill(table).to_dict() == {"new": 0.5, "slow": 1.0}
