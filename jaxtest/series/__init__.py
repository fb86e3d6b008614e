"""Counts over time: `fit`, `sweep` and `simulate`, and the result of a fit.

The code here uses a few words of its own:

- A *report* is one row of counts.
- A *path* is a series' fitted curve, in log odds. Its *settings* are its smoothing parameters.
- A *stream* is the reports of one assay in one series.
- A *law* is a probability distribution, and a *score* is a standard normal variable.
- A *deviation* is the posterior error of an estimate, jointly over dates and series.
"""
