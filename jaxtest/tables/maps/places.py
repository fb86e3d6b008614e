"""Matching the names on a map, or in a table of neighbours, to the values of a column of the counts."""

import re
import unicodedata
from collections import Counter
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtest.arrays import Integers
from jaxtest.errors import InputError, warn
from jaxtest.tables.shapes.shaped import listed
from jaxtest.tables.table import as_text

_WHOLE_NUMBER = re.compile(r"0*(\d+)(?:\.0+)?")
_MOST_LISTED = 20


class Places(NamedTuple):
    """The distinct values of a column that names series, numbered from 0 in the order of their text."""

    column: Hashable
    names: list[str]
    of_series: Integers

    def find(self, names: Sequence[str]) -> Integers:
        """The place of each name, or -1. Spelling may differ a little, unless two places then look alike."""
        plain = [_plain(name) for name in self.names]
        uses = Counter(plain)
        loose = {name: at for at, name in enumerate(plain) if name and uses[name] == 1}
        exact = {name: at for at, name in enumerate(self.names) if name}
        found = {name: exact[name] if name in exact else loose.get(_plain(name), -1) for name in set(names)}
        return np.array([found[name] for name in names], np.int64)


class Match(NamedTuple):
    """Some names, matched to the places of one column."""

    places: Places
    names: Sequence[str]
    found: Integers
    """The place of each name, or -1."""

    @property
    def score(self) -> tuple[int, int, int]:
        """How many places are named, how many of them are spelt exactly so, and then how few there are."""
        exact = {*self.names} & {*self.places.names} - {""}
        return len(np.unique(self.found[self.found >= 0])), len(exact), -len(self.places.names)

    def warn_of_unmatched(self, source: str, outcome: str) -> None:
        """`source` is where the names came from, and `outcome` says what a place that it lacks loses."""
        column, names = self.places.column, self.places.names
        lacking = [names[at] for at in np.setdiff1d(np.arange(len(names)), self.found)]
        strangers = sorted({name for name, at in zip(self.names, self.found, strict=True) if at < 0} - {""})
        said = []
        if lacking:
            said.append(f"In column {column!r} but not in {source}, {outcome}: {_all(lacking)}.")
        if strangers:
            said.append(f"In {source} but not in column {column!r}, and so not used: {_all(strangers)}.")
        if said:
            warn(" ".join(said))


def matches_of(names: Sequence[str], keys: pd.DataFrame) -> list[Match]:
    """The match with each column of `keys`, which has a row for each series."""
    matches = []
    for column, values in keys.items():
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
        texts, numbers = np.unique([as_text(value) for value in distinct], return_inverse=True)
        places = Places(column, texts.tolist(), numbers[codes].astype(np.int64))
        matches.append(Match(places, names, places.find(names)))
    return matches


def no_match(matches: Sequence[Match], source: str, examples: str) -> InputError:
    ours = {match.places.column: match.places.names for match in matches}
    theirs = "; ".join(f"column {column!r} has {listed(names, 3)}" for column, names in ours.items())
    return InputError(
        f"No name in {source} is the name of a series. It has {examples}, while {theirs}. Use the same names "
        "or codes in both."
    )


def _all(names: Sequence[str]) -> str:
    return listed(names, _MOST_LISTED)


def _plain(name: str) -> str:
    """Without case, accents, spaces, punctuation or leading zeros.

    >>> [_plain(name) for name in ("Côtes-d'Armor", "St. Lawrence", "01", "1.0", "1.1", "2A")]
    ['cotesdarmor', 'stlawrence', '1', '1', '1.1', '2a']
    """
    if number := _WHOLE_NUMBER.fullmatch(name):
        return number[1]
    letters = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    return re.sub(r"[\W_]+", "", letters.casefold()) if re.search(r"[^\W\d_]", letters) else letters
