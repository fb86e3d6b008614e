"""The joint model, in which series learn from each other through shared terms.

    log odds of series s = design[s] @ c[s] + its own path

The coefficients c of all series form one Gaussian block. Start at `rounds.py`, which directs a fit.
"""
