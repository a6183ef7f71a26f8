"""Likelihoods of counts under a model, their optimisation, and the uncertainty of the result."""
