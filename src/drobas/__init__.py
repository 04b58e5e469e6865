"""Distributionally robust optimisation with Bayesian ambiguity sets."""
