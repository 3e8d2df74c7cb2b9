"""Coverage of 90% intervals over simulated outbreaks drawn from the prior.

    python benchmarks/ilm_calibration.py [METHOD…] [--outbreaks 100] [--checkpoint DIR]

`--regional` adds regional reporting, extra noise and an unknown seed, as the default priors do.
"""

import argparse
from dataclasses import replace

from ilm_small import MODEL, NUTS, PRIORS, STEPS

from ilm_bayes import Classifier, Neural, calibrate

parser = argparse.ArgumentParser()
parser.add_argument("methods", nargs="*", default=["nuts", "laplace", "neural", "classifier"])
parser.add_argument("--outbreaks", type=int, default=100)
parser.add_argument("--seed", type=int, default=0)
parser.add_argument("--regional", action="store_true")
parser.add_argument("--checkpoint")
flags = parser.parse_args()

priors = PRIORS
if flags.regional:
    defaults = (
        "initial_infected",
        "delay_spread",
        "report_spread",
        "dispersion",
        "dispersion_spread",
    )
    priors = replace(PRIORS, **dict.fromkeys(defaults))
methods = {
    "nuts": replace(NUTS, priors=priors),
    "laplace": replace(NUTS, priors=priors, laplace=True),
    "neural": Neural(MODEL, priors),
    "classifier": Classifier(MODEL, priors, rounds=3, simulations=3_000),
}
study = calibrate(
    [methods[name] for name in flags.methods],
    steps=STEPS,
    outbreaks=flags.outbreaks,
    seed=flags.seed,
    checkpoint=flags.checkpoint,
)
print(study.summary().round(3).to_string(), study.cost().round(2).to_string(), sep="\n\n")
print(len(study.failures), "refusals")
