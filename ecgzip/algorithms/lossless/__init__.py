"""The lossless encoder: fits the predictors of the lanes payload."""
