"""These need torch and sbi."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import torch

from epibase import InputError
from ilm_bayes import Neural, NeuralPosterior, calibrate


@pytest.fixture(scope="module")
def network(towns, priors, outbreak, tmp_path_factory):
    folder, state = tmp_path_factory.mktemp("work"), torch.random.get_rng_state()
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        trained = Neural(towns, priors, simulations=6_000, epochs=25, draws=300).train(outbreak)
    assert not list(folder.iterdir()) and torch.equal(state, torch.random.get_rng_state())
    return trained


def test_one_network_covers_the_truth_of_new_outbreaks(network):
    study = calibrate([network], steps=40, outbreaks=60)
    summary = study.summary().loc["neural"]
    assert summary["coverage_90"].min() >= 0.78 and summary["coverage_90"].mean() <= 0.97
    assert summary["rmse"]["t_stop"] < 1.5 and (study.table["simulations"] == 0).all()


def test_a_saved_or_shipped_network_gives_the_same_draws(network, outbreak, tmp_path):
    draws = network.fit(outbreak, seed=2).to_frame()
    network.save(tmp_path / "network.epw")
    for copy in (
        NeuralPosterior.load(tmp_path / "network.epw"),
        pickle.loads(pickle.dumps(network)),
    ):
        assert copy.fit(outbreak, seed=2).to_frame().equals(draws)
    assert draws["t_stop"].between(14, 28).all()


def test_unlike_data_get_a_warning_then_a_refusal(network, outbreak):
    assert not network.fit(outbreak).notes
    outcomes = []
    for noise in np.geomspace(0.2, 30, 14):
        counts = outbreak.counts.copy()
        counts[::2] = (counts[::2] + noise) * (1 + noise)
        try:
            outcomes.append(len(network.fit(replace(outbreak, counts=counts.round())).notes))
        except InputError as error:
            assert "unlike the simulations" in str(error)
            outcomes.append(2)
    assert outcomes == sorted(outcomes) and {1, 2} <= set(outcomes)


def test_data_of_another_shape_are_refused(network, towns, truth):
    with pytest.raises(InputError, match="trained for 40 steps"):
        network.fit(towns.outbreak(truth, 30))


@pytest.mark.parametrize(("simulations", "epochs"), [(200, 1), (6_000, 7)])
def test_an_undertrained_network_fails_its_check(network, outbreak, simulations, epochs):
    def passes(method):
        return method.fit(outbreak).verdict().to_frame().set_index("check")["ok"]["training"]

    hasty = replace(network.method, simulations=simulations, epochs=epochs, rounds=1)
    assert passes(network) and not passes(hasty)
