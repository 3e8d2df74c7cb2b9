import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import hybrid
from epibase import InputError
from epiweave._report.run import start_run
from epiweave._studies.hybrid import studies
from epiweave._studies.hybrid.published import PRE_VACCINATION, PREPRINT, PUBLISHED
from epiweave._studies.hybrid.tables import origin_of


@pytest.mark.parametrize("paper", [PRE_VACCINATION, PREPRINT, PUBLISHED])
def test_the_published_windows_average_to_the_published_means(paper):
    for name, windows in paper.windows.items():
        assert len(windows) == len(paper.lengths)
        np.testing.assert_allclose(np.mean(windows, axis=0), paper.means[name], atol=0.006)
    for shares in paper.influence.values():
        assert sum(shares.values()) == pytest.approx(100, abs=0.05)


def test_an_empty_folder_names_the_command_that_fills_it(tmp_path):
    with pytest.raises(InputError, match="epiweave fetch jhu oxcgrt google owid"):
        studies.read_us(tmp_path, PUBLISHED)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("paper", "most"), [(PRE_VACCINATION, 30), (PREPRINT, 25), (PUBLISHED, 18.5)]
)
def test_the_papers_setting_comes_near_the_papers_error(data_folder, paper, most):
    data, model = studies.read_us(data_folder, paper), hybrid.Hybrid.faithful(paper.preset)
    result = hybrid.evaluate(model, data, origin_of(paper.lengths[0]), origin_of(paper.lengths[-1]))
    assert result.summary()["mape"].iloc[0] <= most


@pytest.mark.slow
def test_a_study_runs_without_active_cases(data_folder, tmp_path):
    for name in ("jhu", "oxcgrt", "google", "owid"):
        shutil.copytree(data_folder / name, tmp_path / "data" / name)
    short = replace(
        PUBLISHED,
        lengths=PUBLISHED.lengths[-2:],
        windows={name: errors[-2:] for name, errors in PUBLISHED.windows.items()},
        featured=dict.fromkeys(PUBLISHED.featured, 329),
    )
    with start_run("reproduce", tmp_path / "out", (), {}, quiet=True) as run:
        html = studies._study(run, tmp_path / "data", short).html()
    assert "are estimated for" in html and "conditional mode" in html
    daily = pd.read_csv(tmp_path / "out/daily.csv", parse_dates=["date"])
    assert set(daily["model"]) == {"policy", "mobility", "both"}
    truth = studies.read_us(data_folder, short).daily()["US"].rolling(7).mean()
    both = daily[daily["model"] == "both"]
    mape = 100 * np.abs(both["value"] / both["date"].map(truth) - 1).mean()
    row = pd.read_csv(tmp_path / "out/comparison.csv").query("case == 'both' and metric == 'mape'")
    assert row[["published", "ours"]].to_numpy()[0] == pytest.approx([14.88, mape], rel=1e-4)
