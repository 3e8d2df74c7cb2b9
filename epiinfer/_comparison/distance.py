"""How far one posterior lies from another."""

from __future__ import annotations

import numpy as np
import pandas as pd

from epiinfer._fit.fit import Fit

_MOST_DRAWS, _FEWEST_DRAWS, _FOLDS = 1_000, 50, 5
# Smaller features make a firmer penalty, which scikit-learn names differently in its versions.
_SHRINK = 0.05**0.5
COLUMNS = ["parameter", "shift", "width", "c2st"]


def distances(fit: Fit, reference: Fit) -> pd.DataFrame:
    """By parameter, the `shift` of the mean and the `width`, in the reference's deviations.

    `c2st` is that of all parameters together. They count as normal scores of their priors.
    """
    ours, theirs = (reference._problem.scores(x._parameters) for x in (fit, reference))
    theirs = {name: z for name, z in theirs.items() if name in ours}
    ours = {name: ours[name] for name in theirs}
    both = [np.column_stack([z.ravel() for z in x.values()]) for x in (ours, theirs) if x]
    accuracy = two_sample_accuracy(*both) if both else np.nan
    for scores, source in ((ours, fit), (theirs, reference)):
        scores |= source._only_derived
    rows = [
        (name, (ours[name].mean() - z.mean()) / z.std(), ours[name].std() / z.std(), accuracy)
        for name, z in theirs.items()
        if np.ptp(z) > 0 and name in ours
    ]
    return pd.DataFrame(rows, columns=COLUMNS)


def two_sample_accuracy(draws: np.ndarray, reference: np.ndarray) -> float:
    """How often a classifier tells two sets of draws apart: 0.5 if they are alike, up to 1.

    This is the test of Lopez-Paz and Oquab (2017), by the better of a random forest and a quadratic
    logistic regression. Each fold is an unbroken stretch of the distinct draws, or the classifier
    would know a chain's draw by its neighbours, and a resampled one by its copies.
    """
    from sklearn.ensemble import RandomForestClassifier
    from sklearn.linear_model import LogisticRegression
    from sklearn.model_selection import PredefinedSplit, cross_val_score
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import FunctionTransformer, PolynomialFeatures
    from threadpoolctl import threadpool_limits

    count = min(len(draws), len(reference), _MOST_DRAWS)
    if count < _FEWEST_DRAWS:
        return float("nan")
    samples = [x[np.linspace(0, len(x) - 1, count).astype(int)] for x in (draws, reference)]
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(reference.T)))
    whitening = axes / np.sqrt(variances.clip(min=1e-12)) @ axes.T
    points = ((np.vstack(samples) - reference.mean(axis=0)) @ whitening).clip(-10, 10)
    folds = PredefinedSplit(np.concatenate([_folds(x) for x in samples]))
    classifiers = (
        RandomForestClassifier(50, min_samples_leaf=5, random_state=0),
        make_pipeline(
            PolynomialFeatures(2),
            FunctionTransformer(lambda x: _SHRINK * x),
            LogisticRegression(max_iter=2_000),
        ),
    )
    labels = np.repeat([0, 1], count)
    with threadpool_limits(1):
        return max(float(cross_val_score(c, points, labels, cv=folds).mean()) for c in classifiers)


def _folds(draws: np.ndarray) -> np.ndarray:
    """Equally large folds, in the order of first appearance, with all copies of a draw in one."""
    _, first, copy_of = np.unique(draws, axis=0, return_index=True, return_inverse=True)
    if len(first) < _FEWEST_DRAWS:
        return np.arange(len(draws)) * _FOLDS // len(draws)
    appears = first[copy_of.ravel()]
    return np.asarray(np.sort(appears).searchsorted(appears) * _FOLDS // len(draws))
