"""Finding the series that are sums of others, such as a state beside its counties, from the counts alone."""
