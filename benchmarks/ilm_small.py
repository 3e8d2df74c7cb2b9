"""The small problem that the ILM's benchmarks of accuracy share: three towns, 40 days."""

import math

import pandas as pd

from ilm_bayes import ILM, Nuts, Priors, Regions

STEPS = 40
TOWNS = pd.DataFrame(
    {"region": ["A", "B", "C"], "x": [0, 10, -30], "y": 0, "population": [50_000, 20_000, 30_000]}
)
MODEL = ILM(Regions.read(TOWNS))
PRIORS = Priors.paper(
    alpha0=f"LogNormal({math.log(0.33 / 50_000)}, 0.25)",
    alpha1=f"LogNormal({math.log(0.04 / 50_000)}, 0.7)",
    reference_distance=20.0,
    beta="LogNormal(0.3, 0.35)",
    gamma="LogNormal(1.7, 0.25)",
    t_stop="Uniform(14, 28)",
    p_delay="Beta(4, 8)",
    p_report="Beta(5, 5)",
    initial_infected=5,
).scaled_to(MODEL, STEPS)
NUTS = Nuts(MODEL, PRIORS, chains=2, warmup=100, draws=200, thin=1)
