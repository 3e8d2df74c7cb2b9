"""The hubs' pairwise ranking, on simulated scores."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epibase
from epibase import QUANTILES, Backtest, Forecast

WEEKS = pd.date_range("2024-01-06", periods=22, freq="7D")
TRUTH = np.linspace(20, 900, len(WEEKS)).round()
DATA = epibase.read(pd.DataFrame({"date": WEEKS, "region": "A", "cases": TRUTH}), cumulative=False)


def team(name, origins, spread):
    shape = np.exp(spread * (0.5 + stats.norm.ppf(QUANTILES)))
    return Forecast.concat(
        Forecast.from_quantiles(name, WEEKS[i], {"A": [TRUTH[i + 1] * shape]}) for i in origins
    )


def scored(*teams):
    made = Forecast.concat(teams)
    return Backtest(made, epibase.scores.score(made, DATA))


@pytest.mark.parametrize(
    ("column", "metric"), [("relative_wis", "wis"), ("relative_log_wis", "log_wis")]
)
def test_relative_skill_is_the_geometric_mean_of_the_ratios_on_shared_tasks(column, metric):
    result = scored(
        team("early", range(16), 0.2),
        team("late", range(4, 20), 0.3),
        team("x-baseline", range(20), 0.25),
    )
    own = {m: rows.set_index("origin")[metric] for m, rows in result.scores.groupby("model")}

    def skill(a):
        pairs = [own[a].align(own[b], "inner") for b in own]
        return stats.gmean([mine.sum() / theirs.sum() for mine, theirs in pairs])

    for model, found in result.leaderboard()[column].items():
        assert found == pytest.approx(skill(model) / skill("x-baseline"))


def test_the_score_on_logs_is_the_pinball_loss_of_the_logs():
    made = team("a", [3], 0.4)
    miss = np.log(1 + TRUTH[4]) - np.log(1 + made.table["value"].to_numpy()[:-1])
    pinball = np.maximum(miss * QUANTILES, miss * (np.array(QUANTILES) - 1))
    assert scored(made).scores["log_wis"].item() == pytest.approx(2 * pinball.mean())


def test_a_model_with_few_forecasts_is_not_ranked_and_moves_no_other():
    usual = team("good", range(20), 0.1), team("most", range(15), 0.2), team("poor", range(20), 0.5)
    board = scored(*usual, team("lucky", range(14), 0.01)).leaderboard()
    assert list(board.index) == ["good", "most", "poor", "lucky"]
    assert board["ranked"].tolist() == [True, True, True, False]
    assert board["tasks"].tolist() == [100, 75, 100, 70]
    pd.testing.assert_frame_equal(board.head(3), scored(*usual).leaderboard())


def test_plots_of_fifty_models_show_the_first_the_baseline_and_the_best():
    teams = [team(f"m{i}", [1, 2], 0.6 - i / 100) for i in range(49)]
    result = scored(*teams, team("x-baseline", [1, 2], 0.7))
    labels = [text.get_text() for text in result.plot("time").legends[0].get_texts()]
    assert labels == ["m0", "m44", "m45", "m46", "m47", "m48", "x-baseline"]
    assert len(result.plot("leaderboard").axes[0].get_yticks()) == 50
