"""Solvers, priors and Laplace approximations: arrays in and out."""
