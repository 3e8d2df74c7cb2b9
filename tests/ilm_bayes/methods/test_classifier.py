from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from sklearn.neighbors import KNeighborsClassifier

from epibase import InputError
from epiinfer._methods.classifier import search as _classifier
from ilm_bayes import Classifier, Priors
from ilm_bayes._problems.coordinates import Coordinates
from ilm_bayes._structure.growth import derive


def quick(towns, priors, **settings):
    defaults = {
        "rounds": 2,
        "simulations": 1_000,
        "classifier": KNeighborsClassifier(15),
        "draws": 50,
    }
    return Classifier(towns, priors, **defaults | settings)


def test_growth_and_t_stop_are_recovered(classifier_fit, towns, truth):
    growth = derive(
        towns._structure(40), {name: np.array([value]) for name, value in truth.items()}
    )
    assert classifier_fit.estimate["t_stop"] == pytest.approx(22, abs=1.2)
    assert classifier_fit.estimate["growth_rate"] == pytest.approx(
        growth["growth_rate"][0], abs=0.04
    )


def test_rounds_hold_probabilities_and_shrink_what_is_learnt(classifier_fit):
    rounds = classifier_fit.rounds
    np.testing.assert_allclose(rounds.groupby(["round", "axis"])["probability"].sum(), 1)
    stop = rounds.query("axis == 't_stop'").groupby("round")
    widths = stop["high"].max() - stop["low"].min()
    assert widths.iloc[-1] < 0.6 * widths.iloc[0] and stop["accuracy"].first().min() > 0.6
    assert len(classifier_fit.plot("rounds").axes) == 7


@pytest.mark.parametrize("period", ["fixed", "geometric"])
def test_search_coordinates_are_one_to_one(towns, period):
    model = replace(towns, latent_period=2, infectious_period=period)
    priors = Priors(p_delay="LogUniform(0.01, 1)").scaled_to(model, 40)
    coordinates, draws = Coordinates(model, priors, priors.free, 20), priors.sample(200)
    for name, values in coordinates.backward(coordinates.forward(draws)).items():
        np.testing.assert_allclose(values, draws[name], rtol=1e-6)


def test_the_grid_moves_out_of_a_wrong_range(towns, truth, outbreak):
    priors = Priors.paper(**truth | {"t_stop": "Uniform(1, 40)"})
    fit = quick(towns, priors, ranges={"t_stop": (14, 18)}, rounds=10).fit(outbreak)
    assert fit.estimate["t_stop"] == pytest.approx(22, abs=2)
    assert fit.estimate["beta"] == 1.3 and set(fit.rounds["axis"]) == {"t_stop"}


def test_the_search_stops_when_the_grid_stays(towns, truth, outbreak):
    # With no coupling, beta has no effect.
    priors = Priors.paper(**truth | {"alpha1": 0, "beta": "Uniform(1, 2)"})
    method = quick(towns, priors, rounds=20, keep=1, classifier=KNeighborsClassifier(300))
    assert method.fit(outbreak).rounds["round"].max() < 8


def test_the_joint_form(towns, truth, outbreak):
    priors = Priors.paper(**truth | {"t_stop": "Uniform(14, 28)", "p_delay": "Beta(4, 8)"})
    fit = quick(towns, priors, form="joint", classifier=None).fit(outbreak)
    assert fit.estimate["t_stop"] == pytest.approx(22, abs=1.5)
    assert fit.estimate["p_delay"] == pytest.approx(0.3, abs=0.08)


def test_curves_outside_the_simulations_get_a_warning(towns, priors, outbreak, classifier_fit):
    odd = replace(outbreak, counts=outbreak.counts[::-1, ::-1].copy())
    assert "outside all that was simulated" in quick(towns, priors).fit(odd).verdict().problems[0]
    assert not any("outside" in note for note in classifier_fit.notes)


def test_a_pool_and_a_resumed_search_give_the_same(towns, priors, outbreak, tmp_path, monkeypatch):
    method, calls, simulate = quick(towns, priors), [], _classifier.simulate_batch
    serial = method.fit(outbreak, seed=1).to_frame()

    def stop_in_round_two(label, done, total):
        if done == 1:
            raise KeyboardInterrupt

    def simulate_batch(*task):
        calls.append(task)
        return simulate(*task)

    with pytest.raises(KeyboardInterrupt):
        method.fit(outbreak, seed=1, checkpoint=tmp_path, progress=stop_in_round_two)
    monkeypatch.setattr(_classifier, "simulate_batch", simulate_batch)
    with ThreadPoolExecutor(3) as pool:
        resumed = method.fit(outbreak, seed=1, checkpoint=tmp_path, executor=pool)
    assert resumed.to_frame().equals(serial) and len(calls) == 1


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"classifier": "forest"}, "random-forest"),
        ({"classifier": object()}, "predict_proba"),
        ({"ranges": {"gamma": (5, 2)}}, "low, high"),
        ({"ranges": {"t_stop": (2, 20)}}, "past its prior"),
        ({"ranges": {"residual": (0.1, 0.2)}}, "only a free one"),
        ({"simulations": 10**9}, "simulations is"),
    ],
)
def test_bad_settings_are_named(towns, priors, outbreak, settings, message):
    with pytest.raises(InputError, match=message):
        quick(towns, priors, **settings).fit(outbreak)
