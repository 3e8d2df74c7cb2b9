"""A user's simulator, against a conjugate posterior. All data are simulated."""

import numpy as np
import pytest
from scipy import stats

import epiweave as ew
from epibase import InputError
from epiinfer._checks.held_out import calibration_check

DATA = {"cases": [9, 12, np.nan, 8, 11, 14]}
EXACT = stats.gamma(2 + 54, scale=1 / (0.1 + 5))


def simulate(parameters, rng):
    mean = (parameters["rate"] * parameters["exposure"])[:, None]
    return {"cases": rng.poisson(mean, (len(mean), 6)), "unseen": mean}


MODEL = ew.SimulatorModel(simulate, {"rate": "Gamma(2, 0.1)", "exposure": 1})


@pytest.mark.parametrize(
    "method",
    [
        ew.Abc(MODEL, simulations=10_000),
        ew.Neural(MODEL, simulations=3_000, rounds=2),
        ew.Classifier(MODEL, simulations=40_000, rounds=3),
    ],
    ids=lambda method: method.name,
)
def test_each_method_learns_its_summaries_and_finds_the_posterior(method):
    fit = method.fit(DATA)
    assert fit.draws["rate"].mean() == pytest.approx(EXACT.mean(), abs=0.35 * EXACT.std())
    assert fit.draws["rate"].std() == pytest.approx(EXACT.std(), rel=0.25)
    assert fit.verdict().ok and "calibration" in set(fit.verdict().to_frame()["check"])


def test_one_network_serves_other_data_of_its_shape():
    network = ew.Neural(MODEL, simulations=4_000).train(DATA)
    other = network.fit({"cases": [30, 25, np.nan, 33, 28, 24]})
    assert other.draws["rate"].mean() == pytest.approx(142 / 5.1, abs=1.2)
    with pytest.raises(InputError, match="trained for another cases"):
        network.fit({"cases": [9, 12, 10, 8, 11, 14]})


@pytest.mark.slow
def test_calibrate_gives_the_same_on_dask():
    from distributed import Client

    # A function that cannot be imported, as in a notebook.
    model = ew.SimulatorModel(lambda p, rng: {"y": rng.normal(p["mean"])}, {"mean": "Normal(0, 3)"})
    method = ew.Classifier(model, simulations=1_000, rounds=2)
    here = ew.calibrate([method], outbreaks=3).table
    with Client(n_workers=1, threads_per_worker=1, dashboard_address=None) as client:
        there = ew.calibrate([method], outbreaks=3, executor=client.get_executor()).table
    assert here.drop(columns="seconds").equals(there.drop(columns="seconds"))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ew.Nuts(MODEL), "needs a likelihood with a gradient.*abc, neural, classifier"),
        (lambda: ew.Classifier(MODEL).fit({"case": [1]}), "Did you mean 'cases'"),
        (lambda: ew.Classifier(MODEL).fit({"cases": [1, 2]}), r"shape \(3, 6\).*need \(3, 2\)"),
        (lambda: ew.SimulatorModel(simulate, {"rate": 3}), "nothing to fit"),
        (lambda: ew.calibrate([ew.Classifier(MODEL)], steps=9), "steps is for an ILM"),
    ],
)
def test_what_cannot_be_fitted_says_why(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda z, x: z + 0.8, "is biased by 0."),
        (lambda z, x: z * 1.6, "too narrow"),
        (lambda z, x: z / 2, "too wide"),
        (lambda z, x: 0.5 * z + 0.87 * x[:, :3], "too wide"),
    ],
    ids=["bias", "narrow", "wide", "information left unused"],
)
def test_the_held_out_check_finds_each_fault_and_seldom_cries_wolf(fault, message):
    rng = np.random.default_rng(0)
    cases = [(rng.normal(size=(200, 3)), rng.normal(size=(200, 10))) for _ in range(20)]
    assert all(calibration_check("abc", z, x).ok for z, x in cases)
    assert all(message in calibration_check("abc", fault(z, x), x).message for z, x in cases[:3])


def test_a_users_method_may_have_a_model_of_another_kind():
    class Exact:
        model = "a gamma distribution"

        def fit(self, data, *, seed=0):
            return {"rate": EXACT.rvs(200, random_state=seed)}

    fit = ew.compare([Exact()], DATA, model=MODEL).fits["Exact"]
    assert fit.verdict().ok and fit.estimate["exposure"] == 1
