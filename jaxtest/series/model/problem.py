"""What the model is given, and what it gives back."""

from typing import NamedTuple

import numpy as np

from jaxtest.arrays import Floats, Integers, Mask
from jaxtest.assumptions.laws import Distribution
from jaxtest.fitting.curves.path import Learned
from jaxtest.fitting.estimate import Estimate
from jaxtest.fitting.marginals import Bias
from jaxtest.kernels.positivity import Assumptions
from jaxtest.runtime.batching import picked
from jaxtest.series.posterior.posterior import Posterior
from jaxtest.sorted_rows import starts_of
from jaxtest.tables.counts.faults import Rows
from jaxtest.tables.counts.pools import Pools
from jaxtest.tables.counts.ranges import Ranges


class Reports(NamedTuple):
    """Counts that are fit to use. A row that is only to be estimated has zeros."""

    series: Integers
    days: Integers
    positives: Floats
    negatives: Floats
    assumed: Assumptions

    @property
    def tests(self) -> Floats:
        return self.positives + self.negatives

    @property
    def tested(self) -> Mask:
        return (self.positives > 0) | (self.negatives > 0)


class Uncertain(NamedTuple):
    """An assumption that is one unknown value, wherever it holds."""

    name: str
    law: Distribution
    rows: Mask | bool = False
    in_survey: bool = False


class Method(NamedTuple):
    gaussian: bool
    """Whether the Gaussian approximation takes the place of the exact likelihood."""
    borrow: bool
    """Whether all series share a curve, and learn together how much to smooth."""


class Problem(NamedTuple):
    """Arrays have a value per row. Rows are sorted by series, by any assay, and by date."""

    rows: Rows
    """In these, each assay of a series is numbered as a series of its own (a stream)."""
    series: Integers
    assumed: Assumptions
    """A NaN bias is to be learned."""
    population: Floats | None
    smooth: bool
    finite: bool
    """Whether sampling is without replacement."""
    method: Method
    z: float
    assay: Integers | None = None
    group: Integers | None = None
    survey: Reports | None = None
    """The survey's counts, with the groups as its series."""
    uncertain: tuple[Uncertain, ...] = ()
    ranges: Ranges | None = None
    """The ranges of censored counts. Such a row has the range's midpoint as its positives."""
    breaks: Mask | None = None
    """The rows from which on the tests are counted in another unit."""
    window: int = 1
    """The days that each row sums."""
    pools: Pools | None = None
    """The sizes and results of the pools, if the tests are of pools."""
    shared: tuple[tuple[str, Integers], ...] = ()
    """For each column with a curve for each value: its name, and a label from 0 for each series."""
    neighbours: tuple[Integers, Integers] | None = None
    """The places that touch, shaped (pair, 2) with each pair once, and the place of each series."""
    covariates: dict[str, Floats] = {}  # noqa: RUF012
    aggregate: Mask | None = None
    """For each series, whether it is the sum of others. None if none is."""

    @property
    def starts(self) -> Integers:
        return starts_of(self.series)

    @property
    def members(self) -> Mask:
        """The series that take part in shared terms."""
        return np.ones(self.series[-1] + 1, bool) if self.aggregate is None else ~self.aggregate

    def at(self, rows: Integers) -> "Problem":
        """The problem with only these rows, which may repeat. The series keep their numbers."""
        names = "rows", "series", "assumed", "population", "assay", "group", "ranges", "breaks"
        uncertain = (
            each._replace(rows=np.broadcast_to(each.rows, len(self.series))[rows]) for each in self.uncertain
        )
        return self._replace(
            **{name: picked(getattr(self, name), rows) for name in names},
            uncertain=tuple(uncertain),
            covariates={name: values[rows] for name, values in self.covariates.items()},
        )

    def with_value(self, uncertain: Uncertain, value: float) -> "Problem":
        def changed(assumed: Assumptions, rows: Mask | bool) -> Assumptions:
            return assumed._replace(
                **{uncertain.name: np.where(rows, value, getattr(assumed, uncertain.name))}
            )

        survey = self.survey and self.survey._replace(
            assumed=changed(self.survey.assumed, uncertain.in_survey)
        )
        return self._replace(assumed=changed(self.assumed, uncertain.rows), survey=survey)


class LearnedBias(NamedTuple):
    law: Bias
    rows: Integers
    """For each of its values, a row with that date and that group or assay."""


class Fitted(NamedTuple):
    posterior: Posterior
    dates: Integers | slice
    """Each row's place in the posterior. The assays of a series and date share one."""
    flags: Integers
    status: Floats
    """The solver's status for each series, or NaN if it has no usable counts."""
    learned: Learned | None = None
    of_groups: LearnedBias | None = None
    of_assays: LearnedBias | None = None
    survey_rows_used: int = 0
    steady: bool = False
    """Whether the paths are the same under any constant assumptions, so that only the correction changes."""
    of_rows: Estimate | None = None
    """Without smoothing: each row's own estimate and likelihood-ratio limits."""
    slopes: tuple[Floats, Floats] | None = None
    """The means and variances of the covariates' slopes, in log odds per unit and in their order."""
