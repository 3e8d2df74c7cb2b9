"""The paper's grid search by classifiers."""
