"""The posterior of each date's whole number of infected, under the exact likelihood of its own counts.

The path takes a report by the mean and variance of its positives. Where few whole numbers are plausible,
that term is divided out of the date's posterior, and the exact one is multiplied in: a step of expectation
propagation. The dates keep their normal scores, and so their dependence on each other.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtr

from jaxtest.arrays import Values
from jaxtest.fitting.curves.observations import shares
from jaxtest.fitting.curves.path import Site
from jaxtest.fitting.curves.positivity import Positivity
from jaxtest.fitting.people.bounds import People
from jaxtest.kernels.arguments import Testing
from jaxtest.kernels.finite import possible_infected
from jaxtest.kernels.likelihood import log_chance
from jaxtest.kernels.positivity import Assumptions, apparent, corrected

WINDOW = 24
"""The whole numbers that a date's distribution spans."""
_FEW, _MANY = 2.0, 3.0  # standard deviations, in people, between which the path's posterior takes over
_SLIGHT, _LARGE = 0.05, 0.1  # shares sampled, below which the counts are all but binomial
_LEAP = 0.05  # the chance that a date departs from its cavity distribution with heavy tails
_SLIVER = 1e-9  # of a person or of a chance, which keeps log odds and slopes finite
_LEAST_UNTESTED = 0.1  # a share below which a bias has too little hold to explain a weekday pattern


class Date(NamedTuple):
    """With a value per date."""

    path: Positivity
    site: Site
    positives: Values
    """As reported, like the negatives. Both are 0 where the exact distribution is not to be used."""
    negatives: Values
    assumed: Assumptions
    """Those that turn the path's positivity into people."""
    people: People


class Counted(NamedTuple):
    """The distribution of the number infected at each date."""

    first: Values
    chances: Values
    """Of that number and the following ones, along a last axis."""

    def mean(self) -> Array:
        return self.first + self.chances @ jnp.arange(WINDOW, dtype=float)

    def quantile(self, score: Values) -> Array:
        """Each number is spread over all that rounds to it, so that this has no steps."""
        chance = jnp.clip(ndtr(score), _SLIVER, 1 - _SLIVER)[..., None]
        below = jnp.cumsum(self.chances, axis=-1) - self.chances
        passed = (chance - below) / jnp.maximum(self.chances, _SLIVER**2)
        return self.first - 0.5 + jnp.clip(passed, 0, 1).sum(axis=-1)


class CountedPositivity(NamedTuple):
    """A `Positivity` that gives way to the distribution of whole people, as far as they are few."""

    path: Positivity
    counted: Counted
    assumed: Assumptions
    people: People

    def centre(self) -> Array:
        return self._blended(self.counted.mean(), self.path.centre())

    def log_odds(self, score: Values) -> Array:
        return self._blended(self.counted.quantile(score), self.path.log_odds(score))

    def _blended(self, infected: Array, of_path: Array) -> Array:
        whole, counted = self.people.whole, _reading(infected, self.people.population, self.assumed)
        positive, negative = (
            whole * one + (1 - whole) * other for one, other in zip(counted, shares(of_path), strict=True)
        )
        return jnp.where(whole > 0, jnp.log(positive / negative), of_path)


def wholeness(path: Positivity, assumed: Assumptions, population: Array, sampled: Array) -> Array:
    """`People.whole`, from the width of the path's own distribution. It is 0 where there is none.

    `sampled` is the date's share, or the mean over its series' reports if that is larger.
    """
    lower, upper = (corrected(*shares(path.log_odds(score)), assumed)[0] for score in (-2.0, 2.0))
    return _rising(population * (upper - lower) / 4, _MANY, _FEW) * _rising(sampled, _SLIGHT, _LARGE)


def _rising(value: Array, start: float, end: float) -> Array:
    """From 0 to 1, without a corner."""
    along = (value - start) / (end - start)
    along = jnp.where(along > 0, jnp.minimum(along, 1), 0)
    return along**2 * (3 - 2 * along)


def count_people(date: Date) -> Counted:
    """For flat arrays."""
    people = date.people
    usual = people.population * people.held(corrected(*shares(date.path.centre()), date.assumed)[0])
    first = jnp.minimum(jnp.round(usual) - WINDOW // 2, jnp.floor(people.most) + 2 - WINDOW)
    first = jnp.maximum(first, jnp.maximum(jnp.ceil(people.fewest) - 1, 0))
    edges = first + jnp.arange(WINDOW + 1.0)[:, None] - 0.5
    infected = edges[:-1] + 0.5
    allowed = (people.fewest - 1 < infected) & (infected < people.most + 1)
    log_chances = _log_cavity(date, edges) + _log_likelihood(date, infected)
    return Counted(first, jax.nn.softmax(log_chances, axis=0, where=allowed).T)


def _reading(infected: Array, population: Array, assumed: Assumptions) -> tuple[Array, Array]:
    sick, well = (jnp.clip(count, _SLIVER, population) for count in (infected, population - infected))
    return apparent(sick / population, well / population, assumed)


def _log_cavity(date: Date, edges: Array) -> Array:
    """The cavity distribution: the leave-one-out log probability of each number, between two edges."""
    path, site, population = date.path, date.site, date.people.population
    used = date.positives + date.negatives > 0
    cavity = path._replace(
        median=path.median + used * site.cavity_offset,
        variance=path.variance / jnp.where(used, site.one_minus_leverage, 1),
    )
    score = cavity.score(*_reading(edges, population, date.assumed))

    # The chance beyond each edge, on its own side of the median, where it has the digits. A leap follows
    # Student's t with 2 degrees of freedom, so that sure counts can overrule the other dates.
    far, root = jnp.abs(score), jnp.sqrt(2 + score**2)
    beyond = (1 - _LEAP) * ndtr(-far) + _LEAP / (root * (root + far))
    inside = (edges > 0) & (edges < population)
    above = jnp.where(inside, score > 0, edges > 0)
    signed = jnp.where(above, -beyond, beyond) * inside
    chance = jnp.diff(signed, axis=0) + (above[1:] & ~above[:-1])
    return jnp.log(jnp.maximum(chance, _SLIVER**4))


def _log_likelihood(date: Date, infected: Array) -> Array:
    """Tempered by the report's weight.

    Noise is in who gets tested, so a report without weight still counts as it would under the bias that
    suits it best. That is the chance of its positives at the likeliest number of infected among the tested
    that the population allows.
    """
    assumed, site = date.assumed._replace(sampled=None), date.site
    positives, tests, population = map(
        jnp.round, (date.positives, date.positives + date.negatives, date.people.population)
    )
    # An impossible count has no slopes, so the kernel is asked about a possible one in its place.
    possible = jnp.clip(infected, *possible_infected(positives, tests, population, assumed))
    likeliest = jnp.round((positives - tests * assumed.fpr) / (1 - assumed.fpr - assumed.fnr))
    likeliest = jnp.clip(likeliest, *possible_infected(positives, tests, tests, assumed))
    among_tested = jnp.clip(likeliest, possible - (population - tests), possible)

    bias = assumed.bias + site.pattern / jnp.maximum(1 - tests / population, _LEAST_UNTESTED)
    sizes = jnp.stack([population, jnp.maximum(tests, 1)])[:, None]
    testing = Testing(tests, jnp.stack([possible, among_tested]) / sizes, assumed._replace(bias=bias), sizes)
    as_assumed, at_best = log_chance(positives, testing)
    return jnp.where(infected == possible, site.weight * as_assumed + (1 - site.weight) * at_best, -jnp.inf)
