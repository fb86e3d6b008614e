"""Each person's cluster, such as a household or a class, from the table of tests or from the roster."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxtest.arrays import Integers
from jaxtest.errors import InputError, note, warn
from jaxtest.tables.cells.columns import get_column, has_column
from jaxtest.tables.table import Table

People = tuple[Table, Integers]
"""A table and the person in each of its rows, or -1 for nobody."""

_FEW_CLUSTERS = 30
_NO_CLUSTER = {"", "-", "na", "n/a", "#n/a", "nan", "null", "none", "unknown", "missing"}


def number_clusters(name: str, tables: Sequence[People], people: int) -> Integers:
    """Numbered in order of their first member. Someone who has no cluster in any row is one alone."""
    named: pd.Index = pd.Index([], dtype="str")
    labels = np.full(people, -1)
    for table, who in [each for each in tables if has_column(each[0], name)] or tables[:1]:
        codes, texts = get_column(table, name, "cluster").texts()
        named = named.append(texts[~texts.str.lower().isin(_NO_CLUSTER)].difference(named))
        label = named.get_indexer(texts)[codes]
        rows = (label >= 0) & (who >= 0)
        new = rows & (labels[who] < 0)
        labels[who[new][::-1]] = label[new][::-1]
        if (moved := rows & (labels[who] != label)).any():
            place = table.row(moved) + ("" if table is tables[0][0] else " of the roster")
            raise InputError(
                f"{np.unique(who[moved]).size:,} people are in more than one cluster of {name!r}, first in "
                f"{place}. Give each person one cluster, such as the first."
            )
    if (alone := labels < 0).all():
        raise InputError(f"Column {name!r} (given for cluster) is blank.")
    if alone.any():
        note(f"{alone.sum():,} people have no cluster, and each is taken as a cluster of one.")
    clusters = pd.factorize(np.where(alone, -1 - np.arange(people), labels))[0]
    if not clusters.any():
        raise InputError(f"Everyone is in one cluster of {name!r}, and resampling needs many.")
    if (count := round(people**2 / np.sum(np.bincount(clusters) ** 2.0))) < _FEW_CLUSTERS:
        warn(
            f"There are few clusters, or a few hold most people: they count as only {count} of equal size. "
            f"With fewer than {_FEW_CLUSTERS}, the intervals may be too narrow."
        )
    return clusters
