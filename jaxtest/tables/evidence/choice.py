"""Choosing the columns of the counts: by their names, and by what the spare columns confirm."""

import itertools
from collections.abc import Collection, Hashable

import numpy as np

from jaxtest.errors import InputError
from jaxtest.tables.ambiguity import Ambiguity
from jaxtest.tables.cells.columns import could_be, get_column, not_found, usual_labels
from jaxtest.tables.evidence.headings import heading_of, is_named_whole
from jaxtest.tables.evidence.spare import Evidence, Reading, columns_used, labels_used, mostly, topic_of
from jaxtest.tables.table import Column, Table

_ORDER = ("tests", "positives", "negatives", "cases", "positivity")


def choose(table: Table, evidence: Evidence, named: Reading, running: Collection[str]) -> Reading:
    """The usual names, unless the table shows others to be meant. Where several readings remain, it asks."""
    options = _usual_options(table, named, running)
    usual: list[Reading] = [
        dict(named) | {role: [column] for role, column in zip(options, chosen, strict=True)}
        for chosen in itertools.product(*options.values())
        if len(named) + len(options) == 2
    ]
    known = [labels_used(reading) for reading in usual]
    others = [pair for pair in evidence.pairs(named) if labels_used(pair) not in known]
    if len(usual) == 1 and not others:
        return usual[0]
    if len(running) == 1:  # the two counts are not yet of one kind, so no other column can match them
        shown = usual
    else:
        shown = (
            _confirmed(evidence, usual, others, named) or _namesakes(evidence, usual, others, named) or usual
        )
        # Running totals agree with each other as well as the counts of single dates do.
        if not running and any(map(_is_own, usual)):
            shown = list(filter(_is_own, shown)) if len(shown) < len(usual) else shown
    if len(shown) == 1:
        return shown[0]
    if not (candidates := shown or usual or others):
        raise not_found(table, "positives" if "tests" in {*named, *options} else "tests")
    raise _ambiguity(
        sorted(candidates, key=lambda reading: _merit(evidence, reading, running)), named, options
    )


def _usual_options(table: Table, named: Reading, running: Collection[str]) -> dict[str, list[Column]]:
    """The columns with usual names, for as many roles as are lacking."""
    options: dict[str, list[Column]] = {}

    def offer(role: str, labels: list[Hashable]) -> None:
        free = [label for label in labels if label not in labels_used(named)]
        if free and len(named) + len(options) < 2 and role not in {*named, *options}:
            options[role] = [get_column(table, label, role) for label in free]

    for kind in _ORDER:
        role = "positives" if kind == "cases" else kind
        if len(running) != 1 or role in ("tests", "positives"):
            offer(role, usual_labels(table, kind, role in running or len(running) == 2))
    if "positives" in named or usual_labels(table, "positives"):
        offer("tests", list(filter(is_named_whole, table.cells.columns)))
    return options


def _confirmed(
    evidence: Evidence, usual: list[Reading], others: list[Reading], named: Reading
) -> list[Reading]:
    """The readings that a spare column confirms. Those with usual names come first."""
    if found := [reading for reading in usual if "positivity" not in reading and evidence.confirms(reading)]:
        return found
    topic = topic_of(itertools.chain(*map(columns_used, [named, *usual])))
    used = set().union(*map(labels_used, usual))
    if by_rate := any("positivity" in reading for reading in usual):  # its count may be of another span
        others = [pair for pair in others if pair["tests"][0].name not in used]
    related = [pair for pair in others if by_rate or not usual or labels_used(pair) & used]
    return [pair for pair in related if evidence.confirms(pair, topic)]


def _namesakes(
    evidence: Evidence, usual: list[Reading], others: list[Reading], named: Reading
) -> list[Reading]:
    """Counts whose names have one topic, as tests last 14 days and positives last 14 days have."""
    if any(map(_has_one_topic, usual)) or (usual and not named):
        return []
    others = [pair for pair in others if "tests" in named or not is_named_whole(pair["tests"][0].name)]
    return [pair for pair in others if _has_one_topic(pair) and _is_possible(evidence, pair)]


def _has_one_topic(reading: Reading) -> bool:
    return len({topic_of(columns) for columns in reading.values()}) == 1


def _is_own(reading: Reading) -> bool:
    return all(heading_of(column.name).own for column in columns_used(reading))


def _is_possible(evidence: Evidence, reading: Reading) -> bool:
    counts = evidence.counts(reading)
    return mostly(counts.shares[counts.usable] <= 1) and bool(np.any(counts.shares > 0))


def _merit(evidence: Evidence, reading: Reading, running: Collection[str]) -> tuple[float, ...]:
    """A sort key, likeliest first. All else being equal, the right two counts rise and fall together."""
    unsuited = [
        heading_of(column.name).own == (role in running or len(running) == 2)
        for role, columns in reading.items()
        for column in columns
    ]
    if "positivity" in reading or len(running) == 1:
        return 0, sum(unsuited)
    counts = evidence.counts(reading)
    logs = np.log1p(np.array(counts)[:, counts.usable])
    together = np.corrcoef(logs)[0, 1] if logs.size and np.ptp(logs, axis=1).all() else 0
    topics = len(topic_of(columns_used(reading)))
    return not _is_possible(evidence, reading), not _has_one_topic(reading), topics, any(unsuited), -together


def _ambiguity(ranked: list[Reading], named: Reading, usual: Collection[str]) -> InputError:
    causes, answers = [], {}
    for role in [role for role in ranked[0] if role not in named]:
        labels = list(dict.fromkeys(reading[role][0].name for reading in ranked if role in reading))
        if len(labels) > 1 or role not in usual:
            lacking = f"Found no {role} column of a usual name. " * (role not in usual)
            causes.append(lacking + could_be(role, labels))
        answers[role] = labels[0]
    return Ambiguity("\n".join(causes), answers)
