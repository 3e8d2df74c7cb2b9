"""The methods that sharpen their simulations on one data set. These need torch and sbi."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy import stats

from epibase import InputError
from epiinfer._comparison.distance import distances
from epiinfer._methods.neural.rounds import Proposal, reweigh
from ilm_bayes import Abc, Neural, Priors
from ilm_bayes._problems.coordinates import Coordinates


def test_abc_finds_the_posterior_of_nuts_roughly(towns, priors, outbreak, nuts_fit):
    state, method = torch.random.get_rng_state(), Abc(towns, priors, simulations=16_000, draws=300)
    fit = method.fit(outbreak)
    found = distances(fit, nuts_fit).set_index("parameter")
    assert found["shift"].abs().max() < 2 and found["width"].between(0.6, 5).all()
    assert fit.summary()["width_vs_prior"]["t_stop"] < 0.25
    assert fit.simulations <= 16_000 and torch.equal(state, torch.random.get_rng_state())


def test_abc_says_when_no_simulation_resembles_the_data(towns, priors, outbreak):
    counts = outbreak.counts.copy()
    counts[::2] = 30 * counts[::2] + 500
    fit = Abc(towns, priors, simulations=2_000, draws=100).fit(replace(outbreak, counts=counts))
    assert "No simulation resembles them" in " ".join(fit.verdict().problems)
    with pytest.raises(InputError, match="Ask for 4,000 or more"):
        Abc(towns, simulations=2_000)


def test_reweighing_a_proposal_gives_back_the_prior(towns, priors, outbreak):
    model, complete, _ = towns._prepare(priors, outbreak)
    coordinates, rng = Coordinates(model, complete, complete.free, 24), np.random.default_rng(0)
    proposal = Proposal.around(1.2 * coordinates.forward(complete.sample(2_000)))
    proposal = proposal._replace(centre=proposal.centre / 1.2 + 0.15)
    whitened = proposal.sample(30_000, rng)
    positions = proposal.position(whitened)
    log_weights = coordinates.log_prior(positions) - proposal.log_density(whitened)
    draws = coordinates.backward(reweigh(positions, log_weights, 4_000, rng)[0])
    for name, z in complete._scores(draws).items():
        assert stats.kstest(z, "norm").statistic < 0.04, name


@pytest.mark.slow
def test_rounds_sharpen_the_neural_posterior_under_wide_priors(towns, outbreak, nuts_fit):
    method = Neural(towns, Priors.paper(initial_infected=5), simulations=9_000, epochs=20)
    once, thrice = (replace(method, rounds=n).fit(outbreak).to_frame() for n in (1, 3))
    for name in ("t_stop", "p_delay"):
        errors = [(x[name] - nuts_fit.estimate[name]).abs().mean() for x in (once, thrice)]
        assert errors[1] < 0.7 * errors[0], name
