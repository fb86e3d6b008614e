"""The fit of a joint model, by rounds that alternate between the series and the block that they share.

In a round each series finds its own path about the shared curves, learns its overdispersion and
hyperparameters as it would alone, and gives the block its marginal likelihood. The block is then solved,
which is a Newton step on the whole posterior. The number of rounds is fixed, so autodiff follows the whole
fit.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtest.arrays import Values, namespace
from jaxtest.fitting.curves.hyperparameters import ALONE, JOINTLY, likelier
from jaxtest.fitting.curves.path import Learned, Path, Task
from jaxtest.fitting.curves.preparing import Series
from jaxtest.fitting.curves.reference import reference_of
from jaxtest.fitting.joint import each_series
from jaxtest.fitting.joint.block import Coefficients, Likelihood, Tiers, solve_block, times
from jaxtest.fitting.joint.each_series import Evidence, Shares, Summary, Surroundings
from jaxtest.fitting.joint.layout import Columns, Layout
from jaxtest.fitting.joint.scaling import USUAL_EXPONENTS, updated_exponents
from jaxtest.kernels.positivity import Assumptions
from jaxtest.runtime.runners import Runner

_ROUNDS = 4
_UPDATES = 2  # of the terms' sizes and timescales, in each round
_EM_STEPS = 8  # for the prior of the own paths' hyperparameters, in each round
_NEARLY = 1e-4  # the Newton decrement of the later rounds, which finite differences of the fit would notice
STEPS = _ROUNDS + 2
"""The times that a fit goes through all the series."""
_INVERSE_ROOT = (1 / 2, 3 / 8, 5 / 16, 35 / 128)  # (1 - h)^-1/2 is about 1 + h / 2 + 3 h^2 / 8 + ...
_AS_ALONE = np.pad(ALONE.prior, (0, len(JOINTLY.prior) - len(ALONE.prior)), constant_values=1e-12)
# At first the own paths hold all that is shared. A smooth departure would go on holding it, and so hide the
# smaller shared terms. Such points start without probability, and gain it only in the later rounds.
_SMOOTH_DEPARTURES = (JOINTLY.points.roughness == 0) & (JOINTLY.points.size < 1)
_FIRST_PRIOR = np.where(_SMOOTH_DEPARTURES, 1e-30, JOINTLY.prior / JOINTLY.prior[~_SMOOTH_DEPARTURES].sum())


class Joint(NamedTuple):
    path: Path
    """Its variance is the whole, and its chain is the own path given the coefficients."""
    learned: Learned
    coefficients: Coefficients
    shares: Shares

    @property
    def own_share(self) -> Values:
        """Of the variance. The uncertainty in a series' overdispersion applies to that part alone."""
        return 1 - self.shares.variance / self.path.variance


class _Panel(NamedTuple):
    """What is learned from all series together."""

    offsets: Values
    """The coefficients about which each series learns its own hyperparameters."""
    variances: tuple[Values, ...]
    prior: Values
    """Over the grid of those hyperparameters."""
    exponents: Values

    def around(self, series: Summary) -> Surroundings:
        """A series that is no member of the panel is fitted as it would be alone."""
        xp, member = namespace(self.prior), series.member[:, None] > 0
        counted = series.member * (series.tests > 0)
        logs = xp.log(xp.where(counted > 0, series.tests, 1))
        log_tests = counted * (logs - logs.sum() / xp.maximum(counted.sum(), 1))
        return Surroundings(
            self.offsets, xp.where(member, self.prior, _AS_ALONE), member * self.exponents, log_tests
        )


def prepare_jointly(
    runner: Runner,
    days: Values,
    positives: Values,
    negatives: Values,
    assumed: Assumptions | None,
    gaussian: bool = False,
) -> Series:
    """As `prepare`, with one reference for all series. `assumed` is None if it is the same throughout."""
    reference = assumed and reference_of(positives + negatives, assumed, None)
    work = each_series.prepared_as_gaussian if gaussian else each_series.prepared
    return runner.each(work, (), (days, positives, negatives, assumed, reference), ())[0]


def fit_jointly(runner: Runner, series: Series, columns: Columns, layout: Layout) -> Joint:
    """`series` and `columns` have a value per date of each series, in the runner's arrangement."""
    xp, (cosines, tiers) = namespace(series.centre, series.counts.positives), layout
    counted = series.observed * columns.member
    centre = (series.centre * counted).sum() / xp.maximum(counted.sum(), 1)
    rows = series._replace(centre=xp.where(columns.member > 0, centre, series.centre)), columns

    def step(last: tuple[Any, Any, _Panel], at: tuple[Task, Any]) -> tuple[tuple, tuple]:
        (by_date, by_series, panel), (task, scales) = last, at
        given = (cosines, task), (rows, by_date), (by_series, panel.around(summary))
        by_date, (by_series, evidence) = runner.each(each_series.improve, *given)
        panel, *found = runner.whole(_update, tiers, panel, evidence, scales)
        return (by_date, by_series, panel), tuple(found)

    by_date, (by_series, summary) = runner.each(each_series.begin, (), rows, ())
    tasks = Task.schedule(_ROUNDS + 1, np.dtype(float))
    tasks = tasks._replace(tolerance=np.minimum(tasks.tolerance, np.where(tasks.pools, 1, _NEARLY)))
    # The last task is left to `finish`. In the first round the own paths still hold all that is shared, and
    # say nothing of the exponents.
    schedule = jax.tree.map(lambda x: x[:-1], tasks), np.arange(_ROUNDS) > 0
    first = by_date, by_series, runner.whole(_first, tiers, summary)
    (by_date, by_series, panel), (coefficients, log_evidence) = runner.repeat(step, first, schedule)

    around = panel._replace(offsets=coefficients.mean).around(summary)
    given = (cosines, tasks.tolerance[-1]), (rows, by_date), (by_series, around, coefficients.covariance)
    (path, shares), learned = runner.each(each_series.finish, *given)
    return Joint(path, learned._replace(log_evidence=log_evidence), coefficients, shares)


def _first(tiers: Tiers, series: Summary) -> _Panel:
    offsets = jnp.zeros((len(series.member), tiers.width))
    return _Panel(offsets, tiers.first_variances(), jnp.asarray(_FIRST_PRIOR), jnp.asarray(USUAL_EXPONENTS))


def _update(
    tiers: Tiers, last: _Panel, evidence: Evidence, scales: Array
) -> tuple[_Panel, Coefficients, Array]:
    """The next panel, the block's posterior, and each series' part of the log evidence."""
    data, of_exponents, draws, log_evidence = evidence
    sound = draws.any(1)
    coefficients, whole, variances = solve_block(tiers, data, last.variances, _UPDATES)
    likelihood = draws / jnp.maximum(last.prior, 1e-12) + ~sound[:, None]
    panel = _Panel(
        _studentised(coefficients, data),
        variances,
        likelier(last.prior, likelihood, draws.sum(1), JOINTLY.prior, _EM_STEPS),
        jnp.where(scales, updated_exponents(last.exponents, of_exponents), last.exponents),
    )
    # Each series has its likelihood at the posterior mean, and an equal share of the block's Occam factor.
    at_mean = data.at(coefficients.mean)
    occam = sound * (whole - at_mean.sum()) / jnp.maximum(sound.sum(), 1)
    return panel, coefficients, log_evidence - data.at(last.offsets) + at_mean + occam


def _studentised(posterior: Coefficients, data: Likelihood) -> Array:
    """The coefficients about which each series' residuals have their full variance.

    A series draws the shared curves towards itself, so its residuals about them are too small, and its own
    path would be judged too calm. Multiplying them by (I - H)^-1/2, for the series' block H of the hat
    matrix, undoes that (Bell and McCaffrey, 2002). A few terms of its expansion stay finite as H nears 1.
    """
    offsets, residual = posterior.mean, data.gradient - times(data.precision, posterior.mean)
    for coefficient in _INVERSE_ROOT:
        move = times(posterior.covariance, residual)
        offsets, residual = offsets - coefficient * move, times(data.precision, move)
    return offsets
