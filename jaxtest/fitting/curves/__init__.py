"""A state-space model of binomial counts over time, fitted by Laplace's method in linear time.

The path is the latent curve on the log-odds scale. `prior.py` defines its Gaussian process,
`observations.py` its likelihood, and `path.py` directs a fit.

Arrays have the dates on their first axis. Any further axes hold series, which lie side by side in memory
so that one instruction serves several. No series affects another.
"""
