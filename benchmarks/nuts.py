"""The smooth fit beside NumPyro's NUTS on the same model, for a few series of a file, picked by size.

Both sides have the prior on the log odds of reading positive, the binomial likelihood with its dispersion,
and the priors on the grid of settings and on the noise. NUTS samples the path and the noise, with Gibbs steps
for the point of the grid. It leaves out what few positives cannot show: changes in the settings or the noise,
and outliers.

Held fixed for NUTS, at the values that the fit computes from the counts before it solves anything: the
repairs, the weekday adjustment, the information of a typical report, and the prior's level and amplitude.
Error rates and bias are 0, since constant ones only map the curve and its limits afterwards.

NUTS runs in coordinates that make the posterior nearly a standard normal, so its time is a best case.
"""

import argparse
import functools
import os
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
from jax import Array
from numpyro import diagnostics, distributions
from numpyro.infer import MCMC, NUTS, DiscreteHMCGibbs
from peers import machine, timed

import jaxtest
from jaxtest.fitting.curves.hyperparameters import ALONE
from jaxtest.fitting.curves.overdispersion import NOISE_SPREAD, USUAL_NOISE, tempering
from jaxtest.fitting.curves.preparing import prepare
from jaxtest.fitting.curves.prior import Hyperparameters, spans_of, step_of
from jaxtest.kernels.binomial import half_deviance
from jaxtest.runtime.cores import ON_ONE_CORE
from jaxtest.runtime.threads import usable_cores
from jaxtest.tables.cells.columns import split_names
from jaxtest.tables.counts.faults import Rows
from jaxtest.tables.counts.repair import repair
from jaxtest.tables.counts.tidy import tidy_counts
from jaxtest.tables.files.read import read_table

LIMITS = {"lower": 0.025, "prevalence": 0.5, "upper": 0.975}
# Lets XLA compile each scan whole on a CPU, as it does those of the fit. It is read when XLA starts.
WHOLE_LOOPS = " --xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=1000000"
os.environ["XLA_FLAGS"] = os.environ.get("XLA_FLAGS", "") + WHOLE_LOOPS


class Fixed(NamedTuple):
    """What NUTS takes as given, with a value per date."""

    positives: Array
    tests: Array
    information: Array
    centre: Array
    amplitude: Array
    guess: Array
    """Rough log odds. They shape the sampler's coordinates, and leave the posterior as it is."""
    gap_number: Array
    distinct_gaps: Array

    @staticmethod
    def of(rows: Rows) -> "Fixed":
        repaired = repair(rows)
        negatives = repaired.tests - repaired.positives
        with jax.enable_x64(True):
            series = jax.device_get(jax.jit(prepare)(rows.days * 1.0, repaired.positives, negatives, None))
            gaps = np.asarray(spans_of(series.days / series.unit))
        distinct, number = np.unique(gaps, return_inverse=True)
        positives, negatives = series.counts
        given = series.information, series.centre, series.amplitude, series.start
        return Fixed(positives, positives + negatives, *given, number, distinct)


def times(left: Array, right: Array) -> Array:
    """A product of small matrices, written out so that it fuses."""
    return left[:, :1] * right[:1] + left[:, 1:] * right[1:]


def lower_root(matrix: Array) -> Array:
    """The Cholesky factor of a 2 by 2 matrix."""
    (a, _), (b, c) = matrix
    return jnp.array([[jnp.sqrt(a), 0], [b / jnp.sqrt(a), jnp.sqrt(c - b**2 / a)]])


def prior_step(gap: Array, hyperparameters: Hyperparameters) -> tuple[Array, Array]:
    """Over a gap in days, the state (level, growth) becomes `decay @ state + spread @ shocks`."""
    a, b, c, d, of_level, of_both, of_growth = step_of(gap, hyperparameters)
    return jnp.array([[a, b], [c, d]]), lower_root(jnp.array([[of_level, of_both], [of_both, of_growth]]))


def guided_path(
    white: Array, steps: tuple[Array, Array], pull: Array, precision: Array
) -> tuple[Array, Array]:
    """A path of unit amplitude from the sampler's coordinates, and their log prior density.

    In the path itself or in its shocks, the posterior is a long and narrow funnel. This exact change of
    variables makes it a standard normal if the log-likelihood is `pull * path - precision * path^2 / 2`.
    """

    def look_back(later: tuple[Array, Array], date: tuple[Array, ...]) -> tuple[Any, Any]:
        """What this date and the later ones say of the state, and so of this date's shocks."""
        decay, spread, pull, precision = date
        on_path = jnp.array([[1.0], [0.0]])
        vector, matrix = later[0] + pull * on_path, later[1] + precision * on_path * on_path.T
        (a, _), (b, c) = lower_root(jnp.eye(2) + times(spread.T, times(matrix, spread)))
        scale = jnp.array([[1 / a, -b / (a * c)], [0, 1 / c]])
        reach = times(spread, scale).T
        shift, feedback = times(reach, vector), times(reach, matrix)
        vector, matrix = vector - times(feedback.T, shift), matrix - times(feedback.T, feedback)
        return (times(decay.T, vector), times(decay.T, times(matrix, decay))), (scale, shift, feedback)

    def advance(state: Array, date: tuple[Array, ...]) -> tuple[Array, tuple[Array, Array]]:
        decay, spread, scale, shift, feedback, white = date
        state = times(decay, state)
        shocks = times(scale, white + shift - times(feedback, state))
        state += times(spread, shocks)
        return state, (state[0, 0], shocks)

    nothing = jnp.zeros((2, 1)), jnp.zeros((2, 2))
    guide = jax.lax.scan(look_back, nothing, (*steps, pull, precision), reverse=True)[1]
    path, shocks = jax.lax.scan(advance, nothing[0], (*steps, *guide, white))[1]
    return path, jnp.sum(jnp.log(jnp.diagonal(guide[0], axis1=1, axis2=2))) - jnp.sum(shocks**2) / 2


def model(fixed: Fixed) -> None:
    positives, tests, information, centre, amplitude, guess, gap_number, distinct_gaps = fixed
    point = numpyro.sample("point", distributions.Categorical(ALONE.prior))
    hyperparameters = Hyperparameters(*(jnp.asarray(values)[point] for values in ALONE.points[:2]))
    log_noise = numpyro.sample("noise", distributions.Normal(np.log(USUAL_NOISE), NOISE_SPREAD))
    weight = tempering(information, jnp.exp(2 * log_noise))

    chance = jax.nn.sigmoid(guess)
    curvature = weight * tests * chance * (1 - chance)
    pull = weight * (positives - tests * chance) + curvature * (guess - centre)
    steps = tuple(
        matrices[gap_number] for matrices in jax.vmap(prior_step, (0, None))(distinct_gaps, hyperparameters)
    )
    flat = distributions.ImproperUniform(distributions.constraints.real, (), (len(tests), 2, 1))
    white = numpyro.sample("white", flat)
    path, log_prior = guided_path(white, steps, amplitude * pull, amplitude**2 * curvature)
    numpyro.factor("prior", log_prior)

    positive, negative = (jax.nn.sigmoid(sign * (centre + amplitude * path)) for sign in (1, -1))
    numpyro.deterministic("positivity", positive)
    misfit = half_deviance(positives, tests - positives, positive, negative)
    numpyro.factor("counts", (tests > 0) * jnp.log(weight) / 2 - weight * misfit)


@functools.partial(jax.jit, static_argnames="draws", compiler_options=ON_ONE_CORE)
def run_chain(key: Array, fixed: Fixed, draws: int) -> dict[str, Array]:
    sampler = DiscreteHMCGibbs(NUTS(model, target_accept_prob=0.9))
    chain = MCMC(sampler, num_warmup=draws // 2, num_samples=draws, progress_bar=False)
    chain.run(key, fixed, extra_fields=("hmc_state.diverging",))
    return {name: chain.get_samples()[name] for name in ("noise", "positivity")} | chain.get_extra_fields()


def sample(fixed: Fixed, chains: int, draws: int) -> tuple[dict[str, np.ndarray], dict[str, str]]:
    """Draws shaped (chain, draw, ...), and a description of the run. Compilation is not timed."""
    with jax.enable_x64(True):
        compiled = run_chain.lower(jax.random.key(0), fixed, draws).compile()

    def run(seed: int) -> dict[str, np.ndarray]:
        with jax.enable_x64(True):
            return jax.device_get(compiled(jax.random.key(seed), fixed))

    wall, processor = time.perf_counter(), time.process_time()
    with ThreadPoolExecutor(usable_cores()) as pool:
        drawn = jax.tree.map(lambda *parts: np.stack(parts), *pool.map(run, range(chains)))
    wall, processor = time.perf_counter() - wall, time.process_time() - processor
    watched = np.concatenate([drawn["noise"][..., None], np.log(drawn["positivity"])], axis=-1)
    return drawn, {
        "NUTS seconds (cores)": f"{wall:.1f} ({processor / wall:.1f})",
        "greatest split R-hat": f"{diagnostics.split_gelman_rubin(watched).max():.3f}",
        "least ESS": f"{diagnostics.effective_sample_size(watched).min():,.0f}",
        "divergences": f"{drawn['hmc_state.diverging'].sum()}",
    }


def compare(estimates: pd.DataFrame, draws: np.ndarray) -> dict[str, str]:
    """Over the dates that have an estimate. The fit's estimate is set against NUTS' median."""
    given = estimates["prevalence"].notna().to_numpy()
    fit, draws = estimates.loc[given, list(LIMITS)].to_numpy().T, draws[:, given]
    nuts = np.quantile(draws, list(LIMITS.values()), axis=0)
    width = nuts[2] - nuts[0]
    by_date = {
        f"{name}: (fit - NUTS) / width": (fit[at] - nuts[at]) / width for at, name in enumerate(LIMITS)
    }
    by_date |= {f"{name}: fit / NUTS": fit[at] / nuts[at] for at, name in enumerate(LIMITS)}
    by_date["width: fit / NUTS"] = (fit[2] - fit[0]) / width
    by_date["draws within the fit's limits"] = np.mean((fit[0] <= draws) & (draws <= fit[2]), axis=0)
    return {name: f"{np.median(x):.2f} ({x.min():.2f}, {x.max():.2f})" for name, x in by_date.items()}


def study(rows: Rows, chains: int, draws: int) -> dict[str, str]:
    """Both methods on one series."""
    dates = np.datetime64("2000-01-01") + (rows.days - rows.days[0])
    table = pd.DataFrame({"date": dates, "tests": rows.tests, "positives": rows.positives})
    fit = functools.partial(jaxtest.fit, table, fpr=0, fnr=0, progress=False)
    drawn, run = sample(Fixed.of(rows), chains, draws)
    return {
        "dates": f"{len(table)}",
        "positives / tests": f"{table['positives'].sum():,.0f} / {table['tests'].sum():,.0f}",
        "fit seconds, alone": f"{timed(fit, 5):.3f}",
        **run,
        **compare(fit().estimates, np.concatenate(drawn["positivity"])),
    }


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add = parser.add_argument
    add("file")
    add("--by", type=lambda text: text.split(","), default=[], help="column names, joined by commas")
    for column in ("date", "tests", "positives"):
        add(f"--{column}", help="a column name")
    add("--sizes", type=float, nargs="+", default=[0, 0.1, 0.5, 1], help="quantiles of the total positives")
    add("--chains", type=int, default=4)
    add("--draws", type=int, default=1_000, help="for each chain, after half as many to warm up")
    return parser.parse_args()


def studies(
    file: Path, columns: dict[str, Any], sizes: list[float], chains: int = 4, draws: int = 1_000
) -> dict[str, dict[str, str]]:
    """By name, for the series at these quantiles of the total positives."""
    table, columns = read_table(file), {"date": None} | columns
    counts = tidy_counts(table, split_names(table, columns["by"]), columns, as_time_series=True)
    status = jaxtest.fit(table.cells, fpr=0, fnr=0, progress=False, **columns).series["status"]
    converged = np.flatnonzero(status == "converged")
    positives = np.bincount(counts.rows.series, np.nan_to_num(counts.rows.positives))
    by_size, found = converged[np.argsort(positives[converged], kind="stable")], {}
    for size in sizes:
        number = by_size[round(size * (len(by_size) - 1))]
        rows = counts.rows.pick(counts.rows.series == number)
        name = " ".join(map(str, counts.keys.iloc[number])) or "all"
        found[name] = study(rows._replace(series=0 * rows.series), chains, draws)
    return found


def main() -> None:
    given = arguments()
    columns = {name: vars(given)[name] for name in ("by", "date", "tests", "positives")}
    print(machine())
    print(f"NUTS has {given.chains} chains of {given.draws:,} draws. No time includes compilation.")
    print("Comparisons are the median (least, greatest) over the dates. The width is of NUTS' 95% interval.")
    print(pd.DataFrame(studies(given.file, columns, given.sizes, given.chains, given.draws)).to_string())


if __name__ == "__main__":
    main()
