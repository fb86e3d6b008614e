"""Reports that are not plain counts of single tests: censored counts, pooled tests and rolling sums."""
