"""Several assays of one population, which share one path of infection.

Each assay of a series is a stream, with its own weekday pattern and overdispersion. The streams are then
fitted together, as rows of one series in order of date. A bias that is not given is a term of that fit.
"""

import numpy as np
from scipy.special import expit, logit

from jaxtest.arrays import Integers, Mask
from jaxtest.fitting.curves.positivity import Positivity
from jaxtest.fitting.joint import each_series
from jaxtest.runtime.batching import Progress, picked
from jaxtest.runtime.runners import FromHost
from jaxtest.series.model.jointly import Model, fit_prepared_jointly
from jaxtest.series.model.paths import Paths, fit_prepared
from jaxtest.series.model.problem import Reports
from jaxtest.series.posterior.joint import Picked
from jaxtest.sorted_rows import WEEK, distinct_dates, starts_of, weighted_means, window_sums

_UNLIKELY_SHORTFALL = 4.5  # standard deviations
_UNLIKELY_SILENCE = -np.log(1e-5)  # expected false positives, at which a count of 0 has that chance


def fit_streams(
    reports: Reports, series: Integers, model: Model | None, gaussian: bool, progress: Progress
) -> Paths:
    """The reports' own series are the streams.

    The paths are of infection, with a value for each series and date. The outliers and any learned bias have
    a value for each report.
    """
    work = each_series.prepared_as_gaussian if gaussian else each_series.prepared
    rows = FromHost(reports.series).each(work, (), (*reports[1:], None), ())[0]
    alone = fit_prepared(rows, reports.series).path
    rows = rows.weighted(np.nan_to_num(alone.weight))
    share = weighted_means(expit(rows.start), rows.counts.positives + rows.counts.negatives, series)
    unit = np.maximum.reduceat(rows.unit * rows.observed, starts_of(series))
    rows = rows._replace(centre=np.nan_to_num(logit(share))[series], unit=np.maximum(unit, 1)[series])

    order = np.lexsort((rows.days, series))
    rows, series, back = picked(rows, order), series[order], np.argsort(order)
    if model is None:
        paths = fit_prepared(rows, series, progress)
    else:
        paths = fit_prepared_jointly(
            rows, series, model._replace(columns=picked(model.columns, order)), progress
        )

    first, date = distinct_dates(series, reports.days[order])
    gradient, curvature = (np.bincount(date, x).astype(float) for x in paths.readings[1:])
    path = paths.path._replace(
        outlier=alone.outlier | paths.path.outlier[back],
        gradient=gradient,
        chain=paths.path.chain._replace(curvature=curvature),
        site=None,
    )
    positivity = picked(Positivity(*paths.positivity[:4]), first)
    return paths._replace(
        path=path,
        positivity=positivity,
        deviation=Picked(paths.deviation, first),
        assay_bias=picked(paths.assay_bias, back),
    )


def never_compared(reports: Reports, series: Integers, unknown: Mask) -> Mask:
    """The `unknown` reports of streams that have no report within a step of known ones on each side."""
    order, streams = np.lexsort((reports.days, series)), reports.series
    known, steps = (reports.tested & ~unknown)[order], np.diff(reports.days)[np.diff(streams) == 0]
    reach = max(WEEK, int(np.median(steps))) if steps.size else WEEK
    before, after = (
        window_sums(known, series[order], reports.days[order], *x) for x in ((reach, 0), (0, reach))
    )
    return unknown & (np.bincount(streams[order], reports.tested[order] * before * after) == 0)[streams]


def below_false_positives(reports: Reports, share: float) -> Mask:
    """Rows whose surrounding weeks have clearly under `share` of the expected false positives."""
    stream, days, false_positives = reports.series, reports.days, reports.tests * reports.assumed.fpr

    def lacking(before: int, after: int) -> Mask:
        seen, false = (
            window_sums(x, stream, days, before, after) for x in (reports.positives, false_positives)
        )
        return (seen < share * false) & (false - seen > _UNLIKELY_SHORTFALL * np.sqrt(np.maximum(false, 0)))

    # Where the tests are few, only a whole run of reports without a positive is evidence enough.
    none = reports.positives == 0
    run = np.cumsum(~none) + stream
    silent = none & (np.bincount(run, none * false_positives)[run] > _UNLIKELY_SILENCE)
    return (reports.tests > 0) & (lacking(14, 0) | lacking(0, 14) | lacking(28, 28) | silent)
