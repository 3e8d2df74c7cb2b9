"""The particle filter and its sampler, against enumeration and the simulator's own frequencies."""

import itertools
from collections import defaultdict
from dataclasses import replace

import numba
import numpy as np
import pytest
from scipy import integrate, stats

import epibase
from epibase import InputError
from ilm_bayes import ILM, Nuts, Pmcmc, Priors, Regions, compare, task
from ilm_bayes._model.outbreak import as_reported
from ilm_bayes._simulator.noise import log_rounded_gamma

PAIR = Regions(("A", "B"), [4, 3], [[0, 1], [1, 0]])
TRUTH = {"alpha0": 0.3, "alpha1": 0.12, "beta": 1, "gamma": 2, "p_delay": 0.6, "p_report": 0.7}
COUNTS = np.array([[0, 0], [1, 0], [1, 1], [0, 0], [1, 1]])


def enumerated(alpha0):
    """The likelihood of COUNTS under TRUTH, summed over every way that they could come about."""
    # A state: the susceptibles, the infections of this step and the last, and the waiting cases.
    states = {((3, 3), (1, 0), (0, 0), (0, 0)): 1.0}
    for t, seen in enumerate(COUNTS):
        if t:
            before, states = states, defaultdict(float)
            for (left, new, old, waiting), chance in before.items():
                infectious = np.add(new, old)
                risk = -np.expm1(-(alpha0 * infectious + 0.12 * infectious[::-1]))
                a, b = (
                    stats.binom.pmf(range(n + 1), n, p) for n, p in zip(left, risk, strict=True)
                )
                for i, j in itertools.product(range(len(a)), range(len(b))):
                    states[(left[0] - i, left[1] - j), (i, j), new, waiting] += chance * a[i] * b[j]
        before, states = states, defaultdict(float)
        for (left, new, old, waiting), chance in before.items():
            for found in itertools.product(range(new[0] + 1), range(new[1] + 1)):
                queue = np.add(waiting, found)
                ways = np.prod([FOUND[found[k], new[k]] * DUE[seen[k], queue[k]] for k in (0, 1)])
                if ways:
                    states[left, new, old, tuple(queue - seen)] += chance * ways
        states = {state: chance for state, chance in states.items() if chance}
    return sum(states.values())


FOUND, DUE = (stats.binom.pmf(np.arange(8)[:, None], np.arange(8), p) for p in (0.7, 0.6))


def estimated(model, values, counts, spans):
    job = model._job(values, len(counts), count=200, seed=1)
    likelihoods = np.exp(job.filter(counts, spans, 300)[0])
    return likelihoods.mean(), likelihoods.std() / 200**0.5


def test_the_filter_is_unbiased_for_the_enumerated_likelihood():
    mean, error = estimated(ILM(PAIR), TRUTH, COUNTS, np.ones_like(COUNTS))
    assert mean == pytest.approx(enumerated(0.3), abs=4 * error) and error < 0.02 * mean


@pytest.mark.parametrize(
    ("parts", "more"),
    [
        ({"infectious_period": "geometric", "latent_period": 1}, {"initial_infected": 1.5}),
        ({"delay": [0.3, 0.5, 0.2], "imports": True}, {"import_rate": 0.4}),
        ({"reporting": "weekdays"}, {"weekday_effects": np.linspace(-1, 1, 7), "t_stop": 2.5}),
        ({"reporting": "change"}, {"dispersion": 0.8, "report_odds": 0.1, "t_report": 0.0}),
    ],
)
def test_the_filter_agrees_with_the_simulator_through_gaps_and_totals(parts, more):
    model, values = ILM(PAIR, **parts), TRUTH | more
    if "delay" in parts:
        del values["p_delay"]
    spans = np.array([[1, 0], [0, 0], [1, 3], [0, 0], [2, 1]])
    counts = np.array([[0, 0], [0, 0], [1, 1], [0, 0], [1, 0]])
    like = replace(model.outbreak(values, 5), counts=counts, spans=spans)
    matches = (as_reported(like, model.simulate(values, 5, count=400_000)) == counts).all((1, 2))
    mean, error = estimated(model, values, counts, spans)
    error = np.hypot(error, matches.std() / 400_000**0.5)
    assert mean == pytest.approx(matches.mean(), abs=4 * error) and error < 0.04 * mean


def test_the_noise_of_a_report_matches_scipy():
    compiled = numba.njit(lambda *given: log_rounded_gamma(*given))
    for count, mean, variation in [
        (0, 1, 2),
        (1, 1, 0.1),
        (9, 2, 0.5),
        (3, 40, 0.3),
        (900, 800, 0.05),
    ]:
        law = stats.gamma(variation**-2, scale=mean * variation**2)
        ends = max(count - 1, 0), count + 1
        exact = integrate.quad(
            lambda x, c=count, law=law: (1 - abs(x - c)) * law.pdf(x),
            *ends,
            points=[count],
            epsabs=0,
        )
        found = compiled(count, float(mean), float(variation))
        assert found == pytest.approx(np.log(exact[0]), abs=1e-4)


@pytest.mark.slow
def test_the_posterior_of_a_tiny_outbreak_is_the_enumerated_one():
    model = ILM(PAIR)
    outbreak = replace(model.outbreak(TRUTH, 5), counts=COUNTS.astype(float))
    priors = Priors.paper(**TRUTH | {"alpha0": "LogNormal(-2, 1)", "t_stop": 99})
    fit = Pmcmc(model, priors, chains=16, draws=200, thin=3, warmup=40).fit(outbreak)
    logs = np.linspace(-5.5, 2, 16)
    weights = stats.norm(-2, 1).pdf(logs) * [enumerated(np.exp(x)) for x in logs]
    mean = np.average(logs, weights=weights)
    deviation = np.sqrt(np.average((logs - mean) ** 2, weights=weights))
    assert abs(mean + 2) > 0.4, "the data must matter"
    assert np.log(fit.draws["alpha0"]).mean() == pytest.approx(mean, abs=0.06)
    assert np.log(fit.draws["alpha0"]).std() == pytest.approx(deviation, rel=0.06)
    # No path has fewer infections than were reported by then.
    assert (fit.infections.cumsum(axis=2) >= COUNTS.cumsum(axis=0)).all()


@pytest.mark.slow
def test_nuts_is_close_to_it_on_the_easy_task():
    easy = task("easy")
    methods = [
        Pmcmc(easy.model, easy.priors, draws=120, thin=5, warmup=80),
        Nuts(easy.model, easy.priors),
    ]
    compared = compare(methods, easy.outbreak(6)[1])
    assert compared.reference == "pmcmc" and compared.to_frame()["c2st"]["nuts"] < 0.6
    assert "standard deviation of" in str(compared.fits["pmcmc"].verdict())


@pytest.mark.slow
def test_too_noisy_a_likelihood_is_refused(towns, priors, outbreak):
    with pytest.raises(InputError, match=r"With 5 particles.*too noisy.*--method nuts"):
        Pmcmc(towns, priors, particles=5).fit(outbreak)


def test_too_many_unknowns_are_refused_at_once(data_folder):
    model = ILM(data_folder / "hubei/hubei_cities.csv", start="2019-12-01")
    with pytest.raises(InputError, match=r"62 unknowns.*--method nuts"):
        Pmcmc(model).fit(epibase.read(data_folder / "hubei/hubei_cases.csv"))
