"""The likelihood and the simulator of individuals, against a plain step-by-step sum."""

import itertools
from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from numpyro.infer.util import log_likelihood

from ilm_bayes import IndividualFit, IndividualILM, Individuals, Priors, parts

NAN = np.nan
TINY = pd.DataFrame(
    {
        "id": list("abcd"),
        "x": [0, 1, 0, 3],
        "y": [0, 0, 2, 1],
        "home": ["H", "H", "", "H"],
        "age": [3.0, 5.0, 8.0, 4.0],
        "infected": [1, 2, NAN, NAN],
    }
)
CONTACTS = pd.DataFrame({"from": ["a", "c"], "to": ["c", "d"], "weight": [2.0, 0.5]})
VALUES = {
    "alpha": 0.4,
    "beta": 1.5,
    "alpha_home": 0.2,
    "alpha_network": 0.15,
    "sparks": 0.03,
    "susceptibility_age": 0.1,
    "transmissibility_age": -0.2,
}


def tiny_model(**periods):
    return IndividualILM(
        Individuals.read(TINY, end=4, **periods),
        kernel="power+home+network",
        network=CONTACTS,
        susceptibility="age",
        transmissibility="age",
        sparks=True,
    )


def tiny_hazards():
    places, age = TINY[["x", "y"]].to_numpy(float), TINY["age"].to_numpy() - 5
    apart = np.linalg.norm(places[:, None] - places, axis=2) + np.eye(4)
    home, network = np.outer(*[TINY["home"] == "H"] * 2), np.zeros((4, 4))
    network[[0, 2], [2, 0]], network[[2, 3], [3, 2]] = 2, 0.5
    kernel = 0.4 * apart**-1.5 + 0.2 * home + 0.15 * network
    return np.exp(0.1 * age)[:, None] * kernel * np.exp(-0.2 * age) * (1 - np.eye(4))


def by_hand(hazards, sparks, data):
    """The model's equation, one step and one individual at a time."""
    infected, infectious, removed = data.table[["infected", "infectious", "removed"]].to_numpy().T
    terms = np.zeros(len(infected))
    for t in range(data.start, data.end):
        hazard = hazards @ ((infectious <= t) & (t < removed)) + sparks
        at_risk = (infected > t) & (removed > t)
        with np.errstate(divide="ignore"):
            terms += at_risk * np.where(
                infected == t + 1, np.log(-np.expm1(-hazard - 1e-300)), -hazard
            )
    return terms


def ours(model, values, data):
    with jax.enable_x64(True):
        draws = {name: np.array([value]) for name, value in values.items()}
        return np.asarray(log_likelihood(model.numpyro_model(data), draws)["infected"][0])


def every_epidemic(model, latent, lasting):
    for later in itertools.product([2, 3, 4, np.inf], repeat=3):
        infected = np.array([1, *later], float)
        times = {
            "infected": infected,
            "infectious": infected + latent,
            "removed": infected + latent + lasting,
        }
        yield later, replace(model.population, table=model.population.table.assign(**times))


@pytest.mark.parametrize(("latent", "lasting"), [(0, None), (0, 1), (1, 2)])
def test_likelihood_and_simulator_give_the_enumerated_probabilities(latent, lasting):
    model = tiny_model(latent_period=latent, infectious_period=lasting)
    simulated, total = model.simulate(VALUES, count=12_000)[:, 1:], 0.0
    for later, data in every_epidemic(model, latent, lasting or np.inf):
        terms = by_hand(tiny_hazards(), 0.03, data)
        np.testing.assert_allclose(ours(model, VALUES, data), terms, atol=1e-9)
        chance = np.exp(terms.sum())
        assert (simulated == later).all(axis=1).mean() == pytest.approx(
            chance, abs=4.5 * (chance / 12_000) ** 0.5 + 1e-4
        )
        total += chance
    assert total == pytest.approx(1)


@pytest.fixture(scope="module")
def scattered():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({name: rng.uniform(0, 30, 1_500) for name in ("x", "y", "size")})
    table.loc[1, ["x", "y"]] = table.loc[0, ["x", "y"]]
    infected = np.where(rng.random(1_500) < 0.3, rng.integers(1, 9, 1_500), NAN)
    # Some are culled before they can be infected.
    return table.assign(
        infected=infected, removed=np.where(infected > 0, infected + 3, rng.choice([4, NAN], 1_500))
    )


@pytest.mark.parametrize(
    ("settings", "values", "kernel"),
    [
        ({"min_distance": 0.01}, {"beta": 2.5}, lambda d: d.clip(0.01) ** -2.5),
        ({"kernel": "exponential"}, {"reach": 2.0}, lambda d: np.exp(-d / 2)),
        (
            {"kernel": parts.Kernel(lambda d, r: 1e-3 + (d < r), {"r": "Uniform(1, 9)"})},
            {"r": 3.0},
            lambda d: 1e-3 + (d < 3),
        ),
    ],
)
def test_summing_exposures_at_nodes_loses_nothing(scattered, settings, values, kernel):
    data = Individuals.read(scattered)
    model = IndividualILM(data, transmissibility="size", **settings)
    places, size = scattered[["x", "y"]].to_numpy(), scattered["size"].to_numpy()
    hazards = 0.01 * kernel(np.linalg.norm(places[:, None] - places, axis=2))
    hazards *= np.exp(0.08 * (size - size.mean())) * (1 - np.eye(len(size)))
    found = ours(model, values | {"alpha": 0.01, "transmissibility_size": 0.08}, data)
    np.testing.assert_allclose(found, by_hand(hazards, 0, data), rtol=1e-4, atol=1e-4)


def fixed_fit(model, values):
    draws = {name: np.full(4, value) for name, value in values.items()}
    return IndividualFit.from_draws("truth", model, Priors(), model.population, draws)


def test_r0_sources_and_risks_are_those_of_the_hazards():
    fit, hazards = fixed_fit(tiny_model(infectious_period=4), VALUES), tiny_hazards()
    assert fit.estimate["R0"] == pytest.approx(-np.expm1(-4 * hazards).sum() / 4)
    sources = fit.sources().set_index("source")["probability"]
    assert sources["a"] == pytest.approx(hazards[1, 0] / (hazards[1, 0] + 0.03))
    assert sources.sum() == pytest.approx(1) and fit.routes()["share"].sum() == pytest.approx(1)
    expected = -np.expm1(-hazards[2:, :2].sum(axis=1) - 0.03)
    np.testing.assert_allclose(fit.risks()["risk"][["c", "d"]], expected)


def test_r0_from_a_sample_of_pairs_is_close_to_the_whole_sum(scattered):
    model = IndividualILM(Individuals.read(scattered), min_distance=0.01)
    places = scattered[["x", "y"]].to_numpy()
    apart = np.linalg.norm(places[:, None] - places, axis=2).clip(0.01)
    for beta in (0.8, 3.0):
        exact = (-np.expm1(-3 * 0.02 * apart**-beta) * (1 - np.eye(1_500))).sum() / 1_500
        assert fixed_fit(model, {"alpha": 0.02, "beta": beta}).estimate["R0"] == pytest.approx(
            exact, rel=0.03
        )
