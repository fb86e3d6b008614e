"""Several assays of one population, which share one path of infection.

Each assay of a series is a stream. A first fit of each stream gives its noise. The streams with a known
bias give a reference path, and each other stream's bias is its smooth departure from that. The last fit
takes all streams together, as rows of one series in order of date.
"""

from typing import NamedTuple

import jax
import numpy as np
from scipy.special import expit, logit

from jaxtest.arrays import Floats, Integers, Mask
from jaxtest.fitting.curves.hyperparameters import SMOOTH
from jaxtest.fitting.curves.kalman import Gaussian
from jaxtest.fitting.curves.positivity import Positivity
from jaxtest.fitting.curves.preparing import Series
from jaxtest.fitting.curves.prior import AMPLITUDE
from jaxtest.kernels.positivity import Assumptions
from jaxtest.runtime.batching import picked
from jaxtest.series.model.paths import Baseline, Paths, leaning_on, prepare_rows, solve_rows
from jaxtest.series.model.problem import Method, Reports
from jaxtest.series.posterior.joint import Deviation, Shared
from jaxtest.sorted_rows import distinct_dates, starts_of, weighted_means, window_sums

_OVERLAP = 7  # a stream is compared with the reference between reports of it this many days away
_BIAS_AMPLITUDE = 1.0
_UNLIKELY_SHORTFALL = 4.5  # standard deviations
_UNLIKELY_SILENCE = -np.log(1e-5)  # expected false positives, at which a count of 0 has that chance


class Biases(NamedTuple):
    added: Gaussian
    """By row, to the assumed bias: 0 where that is known, and NaN for a stream that could not be compared."""
    deviations: list[Deviation]
    """What their uncertainty does to the paths."""
    status: Floats


class Streams(NamedTuple):
    """The rows of each series' streams in order of date, with counts scaled down for their overdispersion."""

    rows: Series
    series: Integers
    order: Integers
    """Where each of these rows was among the reports."""
    outlier: Mask
    """By report: whether its own stream shows it to be one."""
    borrow: bool

    @staticmethod
    def merged(reports: Reports, series: Integers, method: Method) -> "Streams":
        """The reports' own series are the streams."""
        rows, order = prepare_rows(reports, method.gaussian), np.lexsort((reports.days, series))
        alone = solve_rows(rows, reports.series)[0]
        rows = jax.tree.map(np.nan_to_num, rows.weighted(alone.weight))
        rows = rows._replace(unit=np.maximum.reduceat(rows.unit, starts_of(series))[series])
        rows = picked(rows, order)
        return Streams(rows, series[order], order, alone.outlier, method.borrow)

    def dates(self) -> tuple[Integers, Integers]:
        """The first row of each series and date, and the number of each row's series and date."""
        return distinct_dates(self.series, self.rows.days.astype(np.int64))

    def fit(self, baseline: Baseline | None = None) -> Paths:
        """The paths are of infection, which is the positivity of a perfect test without bias."""
        (first, date), rows = self.dates(), self._on_own_level(self.rows)
        if baseline is not None:
            rows = leaning_on(rows, baseline.infection[date], baseline.amplitude[date])
        path, chains, learned = solve_rows(rows, self.series, self.borrow)
        series, days = self.series[first], rows.days[first].astype(np.int64)
        positivity = Positivity(
            path.median[first], path.variance[first], path.skew[first], learned.inverse_dof[series]
        )
        perfect, of_infection = (
            Assumptions(*np.zeros((3, len(first)))),
            np.ones(len(learned.inverse_dof), bool),
        )
        outlier = self.outlier | path.outlier[np.argsort(self.order)]
        gradient, curvature = (
            np.bincount(date, x).astype(float) for x in (path.gradient, path.chain.curvature)
        )
        return Paths(
            series,
            days,
            positivity,
            perfect,
            Shared(chains, first),
            of_infection,
            learned,
            outlier,
            gradient,
            curvature,
        )

    def with_biases(self, assay: Integers, unknown: Mask) -> tuple["Streams", Biases]:
        """Learn the bias of the `unknown` reports, an assay at a time, and add it to the assumed one."""
        (rows, series, order), first = self[:3], self.dates()[0]
        assay, unknown, days, reach = assay[order], unknown[order], rows.days, _OVERLAP * rows.unit
        (reference, *_), of_reference, known = solve_rows(self._on_own_level(rows.weighted(~unknown)), series)
        comparable = rows.observed & _between(days, series, rows.observed & ~unknown, reach)
        supple = np.bincount(series, of_reference.variance * of_reference.chain.curvature)

        added, status, learned = Gaussian(*np.zeros((2, len(days)))), known.status, []
        for one in np.unique(assay[unknown]):
            own, compared = assay == one, (assay == one) & comparable
            level = weighted_means(rows.start - reference, compared * (rows.information + 1e-9), series)
            leaning = rows.weighted(compared)._replace(
                centre=reference + level[series], amplitude=np.full(len(days), _BIAS_AMPLITUDE)
            )
            path, chains, learning = solve_rows(leaning, series, prior=SMOOTH)
            # The bias also takes up the reference's error, as far as it is flexible enough to follow it.
            flexible = np.minimum(learning.degrees_of_freedom / supple, 1)[series]
            usual = weighted_means(of_reference.variance, compared, series)[series]
            taken = flexible * np.minimum(usual / of_reference.variance, 1)
            added.mean[own] = (path.median - reference)[own]
            added.variance[own] = (chains.variance + taken * of_reference.variance)[own]
            status = np.fmax(status, learning.status)
            learned.append((own, chains, np.nan_to_num(np.sqrt(taken))))

        shift = np.nan_to_num(added.mean)
        assumed = rows.counts.assumed._replace(bias=rows.counts.assumed.bias + shift)
        rows = rows._replace(counts=rows.counts._replace(assumed=assumed), start=rows.start - shift)
        rows = rows.weighted(np.isfinite(added.mean))

        # An error in a bias moves the path by that stream's share of the information near the date.
        deviations, through_reference = list[Deviation](), np.zeros(len(first))
        whole = np.maximum(window_sums(rows.information, series, days, reach, reach), 1e-300)
        for own, chains, taken in learned:
            share = (window_sums(rows.information * own, series, days, reach, reach) / whole)[first]
            deviations.append(Shared(chains, first, share))
            through_reference += share * taken[first]
        deviations.append(Shared(of_reference, first, through_reference))
        added = Gaussian(*(values[np.argsort(order)] for values in added))
        return self._replace(rows=rows), Biases(added, deviations, status)

    def _on_own_level(self, rows: Series) -> Series:
        share = weighted_means(expit(rows.start), rows.counts.positives + rows.counts.negatives, self.series)
        return rows._replace(centre=logit(share)[self.series], amplitude=np.full(len(self.series), AMPLITUDE))


def _between(days: Floats, series: Integers, present: Mask, reach: Floats) -> Mask:
    """Rows with a present row on their date, or within reach on both sides."""
    return (window_sums(present, series, days, reach, 0) > 0) & (
        window_sums(present, series, days, 0, reach) > 0
    )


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
