"""Measurements of the method: on a user's data set, and on the paper's simulations."""
