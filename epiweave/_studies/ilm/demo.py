"""The ILM's part of `epiweave demo`."""

from __future__ import annotations

import pandas as pd

import ilm_bayes
from epiweave._report import comparison as pages
from epiweave._report.page import Page
from epiweave._report.run import Run

_TOWNS = {
    "region": ["Harwick", "Ilsford", "Jarrow Bay", "Kelmere"],
    "x": [0, 18, -35, 60],
    "y": [0, 10, 25, -45],
    "population": [200_000, 60_000, 90_000, 70_000],
}
_TRUTH = {
    "alpha0": 1.6e-6,
    "alpha1": 2.5e-5,
    "beta": 1.3,
    "gamma": 6.0,
    "t_stop": 30.0,
    "p_delay": 0.25,
    "p_report": 0.5,
    "initial_infected": 10.0,
}


def demo(run: Run, page: Page) -> None:
    """Simulate an outbreak in four towns, and see how two methods recover its parameters."""
    model = ilm_bayes.ILM(ilm_bayes.Regions.read(pd.DataFrame(_TOWNS)), start="2021-03-01")
    outbreak = model.outbreak(_TRUTH, 50, seed=1)
    # Case curves hardly tell the share reported, so its prior is as tight as a small survey's.
    priors = ilm_bayes.Priors.paper(
        initial_infected=_TRUTH["initial_infected"], p_report="Beta(20, 20)"
    )
    methods: list[ilm_bayes.Method] = [
        ilm_bayes.Nuts(model, priors, thin=2, target_accept=0.9),
        ilm_bayes.Classifier(model, priors, rounds=4, simulations=5_000),
    ]
    compared = ilm_bayes.compare(methods, outbreak, seed=run.seed, **run.work)
    fit = compared.fits["nuts"]
    run.folder.write("posterior.nc", fit.to_netcdf)
    run.folder.write_csv("predictive.csv", fit.predictive())
    page.section("The individual-level model: spread between towns")
    page.text(
        "The outbreak is simulated. The methods are told its first infections, and that about half "
        f"of cases are reported. {pages.fit_answer(fit)}"
    )
    page.figure(fit.plot(), "Simulated reports (dots) over the bands of the model fitted by nuts.")
    pages.add_comparison(page, compared)
    table = compared.summary().reset_index()
    table.insert(2, "truth", table["parameter"].map(_TRUTH))
    page.table(table.dropna().reset_index(drop=True), "The truth, estimates and 90% intervals")
