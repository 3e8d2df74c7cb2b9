"""Learning log β from the predictors."""
