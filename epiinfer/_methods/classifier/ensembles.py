"""The paper's six ensemble classifiers, behind scikit-learn's interface."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from epibase import InputError
from epibase._core import check_choice, require

CLASSIFIERS = ("random-forest", "xgboost", "lightgbm", "adaboost", "catboost", "stacking")
"""The names that `Classifier` takes as its `classifier`."""

_FOREST_BYTES = 2**30


def check_classifier(choice: Any) -> None:
    """Refuse what is neither a known name nor a scikit-learn classifier."""
    if isinstance(choice, str):
        check_choice("classifier", choice, CLASSIFIERS)
        if choice in ("xgboost", "catboost"):
            require(choice, "classifiers")
    elif not all(hasattr(choice, verb) for verb in ("fit", "predict_proba", "get_params")):
        raise InputError(
            f"The classifier {choice!r} lacks fit, predict_proba or get_params. Give a "
            f"scikit-learn classifier, or one of {', '.join(CLASSIFIERS)}."
        )


def make_classifier(choice: Any, seed: int = 0, classes: int = 3) -> Any:
    """A fresh, seeded classifier on one thread, by name or as a copy of your own."""
    from sklearn import base, ensemble, linear_model, tree

    check_classifier(choice)
    if not isinstance(choice, str):
        copy = base.clone(choice)
        settings = copy.get_params()
        unset = [k for k, v in settings.items() if k.endswith("random_state") and v is None]
        return copy.set_params(**dict.fromkeys(unset, seed))
    if choice == "random-forest":
        # Every node holds a number for each class, so many classes leave room for few leaves.
        trees = 100 if classes < 100 else 30
        leaves = _FOREST_BYTES // (16 * classes * trees)
        return ensemble.RandomForestClassifier(
            trees,
            min_samples_leaf=2 if classes < 100 else 5,
            max_leaf_nodes=leaves if leaves < 10_000 else None,
            random_state=seed,
        )
    if choice == "adaboost":
        # Stumps, the library's default, cannot tell more than a few classes apart.
        learner = tree.DecisionTreeClassifier(max_depth=6, max_features="sqrt")
        return ensemble.AdaBoostClassifier(learner, n_estimators=50, random_state=seed)
    if choice == "lightgbm":
        from lightgbm import LGBMClassifier

        return LGBMClassifier(
            n_estimators=50,
            learning_rate=0.12,
            num_leaves=12,
            colsample_bytree=0.35,
            max_bin=63,
            reg_lambda=1.0,
            deterministic=True,
            force_col_wise=True,
            random_state=seed,
            n_jobs=1,
            verbose=-1,
        )
    if choice == "xgboost":  # the paper's settings
        return require("xgboost", "classifiers").XGBClassifier(
            n_estimators=250, max_depth=10, learning_rate=0.1, random_state=seed, n_jobs=1
        )
    if choice == "catboost":
        return require("catboost", "classifiers").CatBoostClassifier(
            iterations=100,
            depth=4,
            learning_rate=0.2,
            border_count=63,
            random_seed=seed,
            thread_count=1,
            verbose=False,
            allow_writing_files=False,
        )
    members = [(n, make_classifier(n, seed, classes)) for n in ("random-forest", "lightgbm")]
    members.append(("adaboost", make_classifier("adaboost", seed, classes)))
    return ensemble.StackingClassifier(members, linear_model.LogisticRegression(max_iter=500), cv=3)


def class_probabilities(
    choice: Any, features: np.ndarray, labels: np.ndarray, queries: np.ndarray, seed: int
) -> np.ndarray:
    """Train on labels 0, 1, …, and return `[query, class]`."""
    present, compact = np.unique(labels, return_inverse=True)
    probabilities = np.zeros((len(queries), labels.max() + 1), np.float32)
    if len(present) == 1:
        probabilities[:, present] = 1
        return probabilities
    classifier = make_classifier(choice, seed, len(present))
    with warnings.catch_warnings():
        # LightGBM names the columns of an array, and scikit-learn then misses the names.
        warnings.filterwarnings("ignore", "X does not have valid feature names")
        probabilities[:, present] = classifier.fit(features, compact).predict_proba(queries)
    return probabilities
