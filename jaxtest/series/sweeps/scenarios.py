"""The sets of assumptions that a sweep runs through."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from jaxtest.arrays import Floats
from jaxtest.assumptions.laws import Beta, Normal, limits_of, quantile_of
from jaxtest.assumptions.ranges import check_whole
from jaxtest.assumptions.rates_and_bias import Assumption, Stated
from jaxtest.errors import InputError

NAMES = ("fpr", "fnr", "bias")
_MOST_SCENARIOS = 1_000_000


class Scenarios(NamedTuple):
    """The last axis of each array is in the order of `NAMES`."""

    values: Floats
    """Shaped (scenario, 3)."""
    sizes: dict[str, int]
    coordinates: dict[str, tuple[str, Floats]]
    central: Floats
    ends: Floats
    """The low and the high end of each range, shaped (2, 3)."""
    given: Stated
    swept_assays: dict[str, str]
    """For an assumption that is given by assay: the assay whose value is swept."""

    def stated(self, scenario: Floats) -> Stated:
        """The assumptions of one scenario."""
        values = {}
        for name, value in zip(NAMES, scenario.tolist(), strict=True):
            assay, given = self.swept_assays.get(name), getattr(self.given, name)
            values[name] = Assumption(name, value)
            if assay is not None:
                fixed = {other: np.ravel(own)[0] for other, own in given.by_assay.items() if other != assay}
                values[name] = Assumption(given.keyword, fixed | {assay: given.converted(value)})
        return Stated(**values)

    def one_at_a_time(self) -> Floats:
        """The central scenario, then each assumption at its low end, then each at its high end."""
        return np.vstack([self.central, *(np.where(np.eye(3), end, self.central) for end in self.ends)])


def read_scenarios(given: Stated, draws: int, seed: int, z: float) -> Scenarios:
    """The product of the sequences, or random draws if any assumption is a distribution."""
    assays = {name: _swept_assay(each) for name, each in given.items() if each.by_assay is not None}
    stated = given._replace(**{name: getattr(given, name).for_assay(assay) for name, assay in assays.items()})
    laws = stated.laws
    listed = {name: each for name, each in stated._asdict().items() if name not in laws}
    axes = {name: each.read_axis() for name, each in listed.items() if each.value is not None}
    worst = stated._replace(**{name: Assumption(name, values.max()) for name, values in axes.items()})
    central = worst.read()._asdict()
    if repeated := [name for name, values in axes.items() if len(np.unique(values)) < len(values)]:
        raise InputError(f"{repeated[0]} holds a value twice.")

    central |= {name: np.sort(values)[(len(values) - 1) // 2] for name, values in axes.items()}
    ends = np.array(
        [limits_of(laws[name], z) if name in laws else (min(axes[name]), max(axes[name])) for name in NAMES]
    ).T
    if laws:
        check_whole(1, draws=draws)
        check_whole(0, seed=seed)
    if (count := draws if laws else math.prod(map(len, axes.values()))) > _MOST_SCENARIOS:
        raise InputError(f"That is {count:,} scenarios, but a sweep can have {_MOST_SCENARIOS:,} at most.")

    if laws:
        rng = np.random.default_rng(seed)
        values = np.stack([_draw(laws.get(name) or axes[name], draws, rng) for name in NAMES], axis=1)
        worst_fpr, worst_fnr, _ = values[values[:, :2].sum(axis=1).argmax()]
        Stated.of(fpr=worst_fpr, fnr=worst_fnr).read_rates()
        sizes, coordinates = {"draw": draws}, {name: ("draw", values[:, at]) for at, name in enumerate(NAMES)}
    else:
        values = np.array(list(itertools.product(*(axes[name] for name in NAMES))))
        sizes = {name: len(axes[name]) for name in NAMES}
        coordinates = {name: (name, axes[name]) for name in NAMES}
    return Scenarios(
        values, sizes, coordinates, np.array([central[name] for name in NAMES]), ends, given, assays
    )


def _swept_assay(assumption: Assumption) -> str:
    """The one with several values or a distribution, or else the first."""
    values = assumption.by_assay or {}
    varied = [assay for assay, own in values.items() if isinstance(own, Beta | Normal) or np.size(own) != 1]
    if len(varied) > 1 or not values:
        raise InputError(
            f"A sweep runs through the {assumption.keyword} of one assay at a time. "
            "Give a list or a distribution for that one, and one number for each of the others."
        )
    return (varied or list(values))[0]


def _draw(law: Beta | Normal | Floats, count: int, rng: np.random.Generator) -> Floats:
    """One draw from each of `count` equally likely slices, in random order."""
    shares = (rng.permutation(count) + rng.random(count)) / count
    if isinstance(law, Beta | Normal):
        return quantile_of(law, shares)
    return law[(shares * len(law)).astype(int)]
