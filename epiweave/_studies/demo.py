"""The demo: all three families on simulated outbreaks, in one report."""

from __future__ import annotations

import epibase
from epibase._backtest import forecast_each
from epiweave._report.forecast import (
    add_forecast,
    add_leaderboard,
    backtest_answer,
    forecast_answer,
    write_tables,
)
from epiweave._report.page import Page
from epiweave._report.run import Run
from epiweave._studies.hybrid.demo import demo as hybrid_demo
from epiweave._studies.ilm.demo import demo as ilm_demo
from hybrid import Hybrid
from simlr_pgm import Simlr

_ORIGIN = "2021-09-04"


def run_demo(run: Run) -> Page:
    """Forecast, backtest, project scenarios and fit the ILM; return the report."""
    run.say("All data in this demo are simulated.")
    data = epibase.example()
    models: dict[str, epibase.Model] = {"simlr": Simlr(), "hybrid": Hybrid()}
    made = forecast_each(models, data.until(_ORIGIN), 4, run.seed, run.executor, run.progress)
    write_tables(run.folder, made)
    page = Page(
        "epiweave on simulated data", f"All data here are simulated. {forecast_answer(made)}"
    )
    run.say(forecast_answer(made))
    add_forecast(page, made)

    rivals: list[epibase.Model] = [Simlr(), epibase.Slow()]
    tested = epibase.backtest(rivals, data, "2021-05-01", _ORIGIN, seed=run.seed, **run.work)
    run.folder.write_csv("scores.csv", tested.scores)
    page.section("How good were earlier forecasts?")
    page.text(backtest_answer(tested))
    add_leaderboard(page, tested)
    page.figure(tested.plot(horizon=2), "Forecasts made two weeks before, on simulated cases.")

    hybrid_demo(run, page)
    ilm_demo(run, page)
    page.data(data.notes, made.repairs)
    return page
