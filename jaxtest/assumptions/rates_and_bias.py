"""The bias and the error rates as the user states them. A specificity or sensitivity becomes a rate here."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxtest.arrays import Floats, Mask
from jaxtest.assumptions.laws import Beta, Normal
from jaxtest.assumptions.ranges import Value, read_axes, read_in_range
from jaxtest.errors import InputError, prefixed
from jaxtest.kernels.positivity import Assumptions
from jaxtest.tables.table import Table

PerAssay = Value | Mapping[Hashable, Value]

_ACCURACY_OF = {"fpr": "specificity", "fnr": "sensitivity"}
KEYWORDS = ("bias", *_ACCURACY_OF, *_ACCURACY_OF.values())
_LABELS = {"fpr": "False-positive rate", "fnr": "False-negative rate"}


@dataclass(frozen=True, eq=False)
class Assumption:
    """The bias or one error rate. These compare by identity, which shows when a survey shares a rate."""

    keyword: str
    """The argument that gave it, which for an error rate may be its specificity or sensitivity."""
    value: Any
    """As it was given: a `Value`, a dict of them by assay, or a sequence to sweep."""

    @property
    def is_complement(self) -> bool:
        return self.keyword in _ACCURACY_OF.values()

    @property
    def law(self) -> Beta | Normal | None:
        """The distribution of the error rate or the bias, or None if it is certain."""
        if isinstance(self.value, Beta) and self.is_complement:
            return Beta(self.value.b, self.value.a)
        return self.value if isinstance(self.value, Beta | Normal) else None

    @property
    def by_assay(self) -> dict[str, Any] | None:
        """The values under each assay's name as text, if they were given so."""
        if not isinstance(self.value, Mapping):
            return None
        return {str(assay): value for assay, value in self.value.items()}

    def for_assay(self, assay: str) -> "Assumption":
        """An assay that is left out gets 0."""
        return self if self.by_assay is None else Assumption(self.keyword, self.by_assay.get(assay, 0.0))

    def read(self, table: Table | None = None) -> Floats:
        """One number, or one for each row of `table`. A distribution gives its mean."""
        return self.converted(read_in_range(table, self.keyword, self.value))

    def read_axis(self) -> Floats:
        """A number or a sequence, as a sequence. A specificity of 0.99 gives an FPR of just 0.01."""
        values = np.atleast_1d(read_axes(**{self.keyword: self.value})[self.keyword])
        return np.round(1 - values, 15) if self.is_complement else values

    def converted(self, values: Floats) -> Floats:
        """Turn specificities or sensitivities into error rates, and leave other values as they are."""
        return 1 - values if self.is_complement else values


class Stated(NamedTuple):
    """What the user asked to assume. Each field becomes that of the kernels' `Assumptions`.

    >>> stated = Stated.of(specificity=Beta(99, 1), fnr=0.2)
    >>> stated.laws
    {'fpr': Beta(a=1, b=99)}
    >>> float(stated.read().fpr.round(6))
    0.01
    """

    bias: Assumption
    fpr: Assumption
    fnr: Assumption

    @classmethod
    def of(
        cls,
        *,
        bias: Any = 0.0,
        fpr: Any = None,
        fnr: Any = None,
        specificity: Any = None,
        sensitivity: Any = None,
    ) -> "Stated":
        return cls(Assumption("bias", bias), _rate("fpr", fpr, specificity), _rate("fnr", fnr, sensitivity))

    def for_survey(
        self, *, fpr: Any = None, fnr: Any = None, specificity: Any = None, sensitivity: Any = None
    ) -> "Stated":
        """A random survey has no bias, and shares each rate that it is not given with the routine testing."""
        with prefixed("In the survey: "):
            rates = _rate("fpr", fpr, specificity, self.fpr), _rate("fnr", fnr, sensitivity, self.fnr)
        return Stated(Assumption("bias", 0.0), *rates)

    def for_assay(self, assay: str) -> "Stated":
        return Stated(*(assumption.for_assay(assay) for assumption in self))

    def borrowed_from(self, routine: "Stated") -> list[str]:
        """The names of the rates shared with the routine testing. One uncertain value serves both."""
        return [name for name in self._fields if getattr(self, name) is getattr(routine, name)]

    def items(self) -> list[tuple[str, Assumption]]:
        """The fields with their names, in the order of the arguments: specificity and sensitivity last."""
        return sorted(self._asdict().items(), key=lambda item: item[1].is_complement)

    @property
    def laws(self) -> dict[str, Beta | Normal]:
        """The distributions of the uncertain fields. For values given by assay, call `for_assay` first."""
        return {name: assumption.law for name, assumption in self._asdict().items() if assumption.law}

    @property
    def uncertain_rates(self) -> dict[str, Beta]:
        """The distributions of the uncertain error rates, without the bias."""
        return {name: law for name, law in self.laws.items() if name != "bias" and isinstance(law, Beta)}

    def read(self, table: Table | None = None) -> Assumptions:
        """Each as one number, or one for each row of `table`. A distribution gives its mean."""
        fpr, fnr = self.read_rates(table)
        return Assumptions(self.bias.read(table), fpr, fnr)

    def read_rates(self, table: Table | None = None) -> tuple[Floats, Floats]:
        """Like `read`, for the FPR and the FNR alone."""
        fpr, fnr = self.fpr.read(table), self.fnr.read(table)
        total = fpr + fnr
        if np.any(useless := ~beats_chance(fpr, fnr)):
            row = np.argmax(useless)
            where = f" in {table.row(useless)}" if table is not None and total.ndim else ""
            raise InputError(
                f"FPR + FNR is {total.flat[row]:g}{where}, and must be below 1: such a test is no better "
                "than chance. Check that sensitivity and specificity were not given as error rates, or the "
                "reverse."
            )
        return fpr, fnr


def beats_chance(fpr: Floats, fnr: Floats) -> Mask:
    """Whether the error rates sum to less than 1, by more than rounding."""
    return fpr + fnr < 1 - 1e-12


def label_of(keyword: str) -> str:
    return _LABELS.get(keyword, keyword.title())


def _rate(name: str, rate: Any, accuracy: Any, default: Assumption | None = None) -> Assumption:
    opposite = _ACCURACY_OF[name]
    if rate is not None and accuracy is not None:
        raise InputError(f"Give {name} or {opposite}, not both: each is 1 minus the other.")
    if rate is not None:
        return Assumption(name, rate)
    if accuracy is not None:
        return Assumption(opposite, accuracy)
    if default is not None:
        return default
    raise InputError(f"Give {name} or {opposite}. There is no default; for a perfect test, set {name} to 0.")
