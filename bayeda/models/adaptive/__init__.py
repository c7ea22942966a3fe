"""The model of the default algorithm: a Gaussian whose prior is forecast from the search so far."""
