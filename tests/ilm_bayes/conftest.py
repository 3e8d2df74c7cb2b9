import numpy as np
import pytest

from ilm_bayes import ILM, Classifier, Nuts, Priors, Regions


@pytest.fixture(scope="session")
def towns():
    x = np.array([0.0, 10.0, -30.0])
    return ILM(Regions(("A", "B", "C"), [50_000, 20_000, 30_000], np.abs(x[:, None] - x)))


@pytest.fixture(scope="session")
def truth():
    return {
        "alpha0": 7e-6,
        "alpha1": 4e-5,
        "beta": 1.3,
        "gamma": 6.0,
        "t_stop": 22.0,
        "p_delay": 0.3,
        "p_report": 0.5,
        "initial_infected": 5.0,
    }


@pytest.fixture(scope="session")
def priors():
    return Priors.paper(
        alpha0="LogNormal(-12, 0.3)",
        alpha1="LogNormal(-14, 0.7)",
        reference_distance=20.0,
        beta="LogNormal(0.3, 0.35)",
        gamma="LogNormal(1.7, 0.25)",
        t_stop="Uniform(14, 28)",
        p_delay="Beta(4, 8)",
        p_report="Beta(5, 5)",
        initial_infected=5,
    )


@pytest.fixture(scope="session")
def outbreak(towns, truth):
    return towns.outbreak(truth, 40, seed=1)


@pytest.fixture(scope="session")
def nuts_fit(towns, priors, outbreak):
    return Nuts(towns, priors, chains=2, warmup=200, draws=200, thin=3).fit(outbreak)


@pytest.fixture(scope="session")
def classifier_fit(towns, priors, outbreak):
    return Classifier(towns, priors, rounds=3, simulations=4_000, draws=200).fit(outbreak)
