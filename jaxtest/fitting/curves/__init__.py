"""The smooth curve through counts over time.

Arrays have the dates on their first axis. Any further axes hold series, which lie side by side in memory
so that one instruction serves several. No series affects another.

Start at `path.py`, which directs a fit. The code uses these short words:

    path        the curve on the log-odds scale, of positivity or of prevalence
    settings    the smoothing hyperparameters: a rate, which is one over the timescale, and a roughness
    noise       overdispersion, as a standard deviation in log odds
    misfit      half the deviance
    law         a probability distribution
    pull        the slope of a log-likelihood
    doubt       a variance that comes from estimating something
"""
