"""Fitting the model to call data, and predicting with a fit."""
