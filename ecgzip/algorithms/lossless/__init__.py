"""The lossless encoder: fits the predictors of the predictive payload."""
