"""Whether the counts can tell the parameters apart, and whether the model suits them."""

import numpy as np
from scipy.special import chdtrc

from jaxtest.arrays import Floats
from jaxtest.errors import InputError, note, warn
from jaxtest.samples.latent.model import Cells, Priors, chances, generic_point, undetermined

_REMEDIES = "Add a test, or populations that differ in prevalence (by), or give priors or known values."
_FEWEST_EXPECTED = 5


def check_priors(cells: Cells, priors: Priors) -> None:
    if not priors.free.any():
        raise InputError("Every parameter is given as known, so there is nothing to estimate.")
    if not chances(cells, generic_point(cells, priors)).all():
        raise InputError(
            "Some people have results that the known values of 0 or 1 rule out. Give a Beta in place of one."
        )
    if cells.youden(priors.with_known(priors.a / (priors.a + priors.b))).sum() < -cells.tests / 2:
        raise InputError(
            "The priors say that the tests are worse than chance. Were error rates given as accuracies?"
        )


def is_identified(cells: Cells, priors: Priors, is_posterior: bool) -> bool:
    """Whether any number of people, tested like these, would fix every parameter. A maximum needs that."""
    point = generic_point(cells, priors)
    if not (short := undetermined(cells, point, priors.free)):
        return True
    unknowns = priors.free.sum()
    told = f"The model is not identified: the counts fix only {unknowns - short} of its {unknowns} unknowns."
    if not is_posterior:
        raise InputError(f"{told} {_REMEDIES}")
    if undetermined(cells, point, priors.free & (priors.a + priors.b <= 2)):
        warn(f"{told} The priors are too vague to fix the rest, so rely on the limits alone. {_REMEDIES}")
    else:
        note(f"{told} The rest comes from the priors, however many people are tested.")
    return False


def check_maximum(cells: Cells, priors: Priors, params: Floats) -> None:
    if undetermined(cells, params, priors.free):
        raise InputError(
            "The model is not identified by these counts: many values fit them equally well. That happens if "
            "the populations have the same prevalence, or if a test is unrelated to the others or always "
            f"gives one result. {_REMEDIES}"
        )
    if not cells.is_upright(params):
        raise InputError("With the known values, the tests come out worse than chance. Check those values.")


def needs_unseen_difference(cells: Cells, priors: Priors) -> bool:
    """Whether the model needs populations that differ, and their results do not at the 5% level."""
    point = generic_point(cells, priors)
    prevalence = cells.parts(point)[0]
    prevalence[cells.parts(priors.free)[0]] = prevalence[0]
    if not undetermined(cells, point, priors.free):
        return False
    shares = np.bincount(cells.pattern, cells.people) / cells.people.sum()
    deviance = 2 * cells.people @ np.log(cells.people / cells.sizes[cells.population] / shares[cells.pattern])
    if chdtrc(max((prevalence.size - 1) * (shares.size - 1), 1), max(deviance, 0)) < 0.05:
        return False
    warn(
        "The model is barely identified: it needs populations that differ in prevalence, and these do not "
        f"clearly differ. {_REMEDIES}"
    )
    return True


def check_fit(cells: Cells, priors: Priors, params: Floats) -> None:
    """Pearson's test at the 1% level, with the rare patterns as one. It needs every test of everyone."""
    if not (cells.positive + cells.negative).all():
        return
    sizes, tests = cells.sizes, cells.tests
    patterns = 1.0 * (np.arange(2**tests)[:, None] >> np.arange(tests) & 1)
    population, pattern = np.divmod(np.arange(sizes.size * 2**tests), 2**tests)
    expected = sizes[population] * chances(Cells(patterns, 1 - patterns, pattern, population, None), params)
    places = cells.population * 2**tests + (cells.positive @ 2 ** np.arange(tests)).astype(int)[cells.pattern]
    common = expected >= _FEWEST_EXPECTED
    seen, expected = (
        np.append(counts[common], counts[~common].sum())
        for counts in (np.bincount(places, cells.people, expected.size), expected)
    )
    statistic = np.sum((seen - expected) ** 2 / np.maximum(expected, 1))
    freedom = common.sum() + (not common.all()) - sizes.size - priors.free.sum()
    if freedom > 0 and chdtrc(freedom, statistic) < 0.01:
        warn(
            f"The model fits poorly (chi-squared {statistic:,.1f} on {freedom} degrees of freedom), so the "
            "estimates may be biased. The tests may err together, their accuracy may differ between the "
            "populations, or a prior may be wrong."
        )
