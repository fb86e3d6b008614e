"""From checked counts to their posterior: paths, assays, groups and surveys. Start at `fit.py`."""
