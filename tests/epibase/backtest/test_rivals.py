"""One odd file of forecasts is named, and changes no other model's score. All are made up."""

import json

import pandas as pd
import pytest

import epibase
from epibase import InputError

DATA = epibase.read(
    pd.DataFrame(
        {"date": pd.date_range("2024-01-06", periods=15, freq="7D"), "region": "A", "cases": 200}
    )
)
LEVELS = [0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975]
GOOD = pd.DataFrame(
    {
        "reference_date": "2024-04-06",
        "target": "wk inc case",
        "horizon": 0,
        "target_end_date": "2024-04-06",
        "location": "A",
        "output_type": "quantile",
        "output_type_id": LEVELS,
        "value": [155, 170, 200, 250, 300, 330, 345],
    }
)
UNDATED = GOOD.drop(columns=["reference_date", "target_end_date"]).assign(
    origin_date="2024-03-30", horizon=1, target="inc case"
)
DAILY = pd.concat(UNDATED.assign(horizon=h, target_end_date=f"2024-04-0{h - 1}") for h in (2, 3))


def backtest(folder, **files):
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in files.items():
        table.to_csv(folder / f"2024-04-06-{name}.csv", index=False)
    others = [epibase.read_forecasts(folder, data=DATA)]
    return epibase.backtest(epibase.Slow(), DATA, "2024-03-30", "2024-03-30", others=others)


@pytest.mark.parametrize(
    ("odd", "reason"),
    [
        (GOOD.iloc[[1, 3, 4]], "no interval around a median"),
        (GOOD.iloc[[2, 3, 4]], "lacks the levels 0.025, 0.1"),
        (GOOD.assign(value=GOOD["value"][::-1].to_numpy()), "quantiles that fall"),
        (GOOD.assign(value=GOOD["value"] - 160), "negative"),
        (pd.concat([GOOD, GOOD.assign(value=GOOD["value"] + 1)]), "two different values"),
        (GOOD.assign(target_end_date="2024-04-13"), "horizon and the end date disagree"),
        (GOOD.assign(output_type_id=[100 * q for q in LEVELS]), "a level between 0 and 1"),
        (GOOD.assign(value="many"), "holds 'many'"),
        (GOOD.assign(location="B"), "no forecast for these regions"),
        (GOOD.assign(target="wk inc flu prop ed visits"), "forecasts shares"),
        (DAILY, "horizons in days"),
    ],
)
def test_an_odd_file_changes_no_other_score(tmp_path, odd, reason):
    alone = backtest(tmp_path / "alone", good=GOOD).scores
    result = backtest(tmp_path / "both", good=GOOD, odd=odd)
    assert alone["wis"].notna().all() and set(alone["model"]) == {"slow", "good"}
    pd.testing.assert_frame_equal(result.scores.dropna(subset=["wis"]), alone)
    assert any("odd" in line and reason in line for line in result.forecasts.warnings)


def test_the_unit_of_horizons_is_assumed_aloud_or_taken_from_the_tasks(tmp_path):
    folder = tmp_path / "model-output" / "Lab"
    assert "assumed to be weeks" in backtest(folder, odd=UNDATED).forecasts.warnings[0]

    def with_unit(unit):
        task = {"target_metadata": [{"target_id": "inc case", "time_unit": unit}]}
        (tmp_path / "hub-config").mkdir(exist_ok=True)
        tasks = json.dumps({"rounds": [{"model_tasks": [task]}]})
        (tmp_path / "hub-config" / "tasks.json").write_text(tasks)
        return epibase.read_forecasts(folder)

    assert not with_unit("week").warnings
    with pytest.raises(InputError, match="horizons in days"):
        with_unit("day")


def test_a_given_model_may_have_the_name_of_ours(tmp_path):
    assert set(backtest(tmp_path, slow=GOOD).scores["model"]) == {"slow", "slow (given)"}
