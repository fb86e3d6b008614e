"""A pair of columns for each pathogen, place or date, under one row of names or two."""

import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping, Set

from jaxtest.errors import InputError, note, warn
from jaxtest.tables.cells.columns import as_list, is_named_running, unit_of, words_of
from jaxtest.tables.cells.words import MEASURING, UNIT_WORDS, heading_date, is_unit, measure_in, measure_of
from jaxtest.tables.counts.results import ROLES
from jaxtest.tables.shapes.keys import kind_of
from jaxtest.tables.shapes.shaped import Asked, Shaped, listed, unmerged
from jaxtest.tables.shapes.wide import Grid, melted
from jaxtest.tables.table import Table, as_text

_WORD = re.compile(r"%|[^\W_]+")
_CAPITAL = re.compile(r"(?<=[^\W_])(?=[A-Z][a-z]{2})")
_GLUED = re.compile(r"(?i)([^\W_]{2,}?)(tests?|tested|pos|positives?|neg|negatives?)")
_SPAN = re.compile(r"(?i)\d ?(?:d|days?|wks?|weeks?)\b")
_DERIVED = {"per", "avg", "average", "mean", "rolling", "last", "time", "date", "change", "ci", "limit"}


def by_pairs(table: Table, asked: Asked) -> Shaped | None:
    """None unless the columns fall into such pairs."""
    if table.stacked and (grid := _under_two_rows(table, asked)):
        return melted(table, grid, asked)
    stems = {stem: role for role, names in asked.counts.items() for stem in _stems(names)}
    headed = _headed_columns(table, asked, stems)
    plain = headed.pop("", {})
    # A column for all is shared only if the user names it: it may be the sum of the others.
    shared = {stems[stem] for stem in plain if stem in stems}
    whole = {
        heading: columns
        for heading, columns in headed.items()
        if len({stems.get(str(measure), measure) for measure in columns} | shared) > 1
        and set(stems) <= {*columns, *plain}
    }
    strays = [table.cells.columns[at] for key in headed if key not in whole for at in headed[key].values()]
    if not whole or len(plain) > 1 or (len(whole) == 1 and plain):
        return None
    if len(whole) == 1 and strays:
        pair = [table.cells.columns[at] for columns in whole.values() for at in columns.values()]
        raise InputError(
            f"The columns {listed(pair)} go together, but there is no such pair for {listed(strays)}. Name "
            "the counts of one series with --tests and --positives. Add several up as A+B."
        )
    if len(whole) == 1:
        return _only_pair(table, asked, next(iter(whole.values())), stems)
    if strays:
        warn(f"The columns {listed(strays)} are left out, since no second count goes with them.")
    unused = {at for key in headed if key not in whole for at in headed[key].values()}
    unused |= {at for stem, at in plain.items() if stem not in stems}
    grid = _with_companions(table, whole, unused)
    taken = unused | {at for columns in grid.values() for at in columns.values()}
    others = [name for at, name in enumerate(table.cells) if at not in taken and name not in stems]
    if rest := list(filter(measure_in, others)):
        note(f"No series are made of the columns {listed(rest)}.")
    return melted(table, grid, asked, unused)


def codes_among(table: Table) -> set[str]:
    """The codes of places that head pairs of columns. Beside "FR tests", "NO tests" is Norway's."""
    starts = Counter(
        tuple(word for word in words_of(label) if word not in MEASURING - {"no"})
        for label in table.cells.columns
        if measure_in(label)
    )
    codes = {key[0] for key, uses in starts.items() if len(key) == 1 and len(key[0]) == 2 and uses > 1}
    return codes if len(codes) > 1 else set()


def _stems(names: object) -> list[str]:
    return [part.strip() for name in as_list(names) if isinstance(name, str) for part in name.split("+")]


def _under_two_rows(table: Table, asked: Asked) -> Grid | None:
    """The measures are in the row that has most of their names, or else in the lowest."""
    parts = {at: table.stacked[label] for at, label in enumerate(table.cells) if label in table.stacked}
    named = {tuple(words_of(stem)) for names in asked.counts.values() for stem in _stems(names)}

    def merit(level: int) -> tuple[int, int]:
        labels = {each[level] for each in parts.values()}
        return sum(bool(measure_in(label)) or tuple(words_of(label)) in named for label in labels), level

    level = max(range(min(map(len, parts.values()))), key=merit)
    grid: dict[str, dict[Hashable, int]] = defaultdict(dict)
    for at, each in parts.items():
        measure = each[level]
        alone = [measure_of(other[level]) for other in parts.values() if other[level] != measure]
        role = (
            None if tuple(words_of(measure)) in named or measure_of(measure) in alone else measure_of(measure)
        )
        grid[" ".join(each[:level] + each[level + 1 :])][role or measure] = at
    paired = len(grid) > 1 and any(len(columns) > 1 for columns in grid.values())
    return grid if paired and not all(map(is_unit, grid)) else None


def _headed_columns(table: Table, asked: Asked, stems: Mapping[str, str]) -> dict[str, dict[Hashable, int]]:
    """The columns of each heading, by measure: flu_tests is the tests of flu. Some have the heading ""."""
    found: dict[tuple[str, ...], dict[Hashable, list[int]]] = defaultdict(lambda: defaultdict(list))
    spellings, codes = defaultdict(list), codes_among(table)
    for at, label in enumerate(_spaced(table)):
        stem = next((stem for stem in sorted(stems, key=len, reverse=True) if _has(label, stem)), None)
        role = measure_in(label)
        stem = role if stem is None and role in stems else stem
        if stem is not None and role not in (None, stems[stem], measure_in(stem)):
            stem = None
        if (stem is None and role in (None, *stems.values())) or kind_of(table.column(at)) != "numbers":
            continue
        heading = heading_in(label, stem or "", codes)
        key = tuple(word for word in words_of(heading) if word not in (UNIT_WORDS | MEASURING) - codes)
        limit = key[-1:] in (("lower",), ("upper",))
        if heading_date(heading) or not (
            limit or unit_of(heading) or _SPAN.search(heading) or _DERIVED.intersection(key)
        ):
            found[key][stem or role].append(at)
            spellings[key].append(heading if key else "")

    def likeliest(places: list[int]) -> list[int]:
        labels = table.cells.columns
        return [at for at in places if is_named_running(labels[at]) == asked.running] or places

    if any(len(likeliest(places)) > 1 for key in found if key for places in found[key].values()):
        return {}
    return {
        min(spellings[key], key=len): {measure: likeliest(places)[0] for measure, places in columns.items()}
        for key, columns in found.items()
    }


def _spaced(table: Table) -> list[str]:
    """The names, with the words of RSVTests apart. So too those of rsvtest, if there is also an rsvpos."""
    labels = [as_text(label) for label in table.cells.columns]
    glued = [_GLUED.fullmatch(label) for label in labels]
    starts = Counter(found[1] for found in glued if found)
    return [
        " ".join(found.groups()) if found and starts[found[1]] > 1 else _CAPITAL.sub(" ", label)
        for label, found in zip(labels, glued, strict=True)
    ]


def heading_in(label: str, stem: str = "", codes: Set[str] = frozenset()) -> str:
    """A name without the words that say what is counted. Test Valley keeps its Test."""
    heading = _without(
        label, (MEASURING | set(words_of(stem))).difference(codes), UNIT_WORDS.difference(codes)
    )
    return f"Test {heading}" if heading and label.startswith(f"Test {heading} ") else heading


def _has(label: str, part: str) -> bool:
    return bool(words_of(part)) and f" {' '.join(words_of(part))} " in f" {' '.join(words_of(label))} "


def _without(label: str, words: frozenset[str] | set[str], fillers: frozenset[str] = UNIT_WORDS) -> str:
    """What is left of a name, as it is written. A filler goes from either end, but New York keeps its New."""
    kept = [found for found in _WORD.finditer(label) if not set(words_of(found[0])) <= words]
    while kept and kept[-1][0].lower() in fillers:
        kept.pop()
    while kept and kept[0][0].lower() in fillers and not (kept[0][0] == "New" and kept[1][0].istitle()):
        kept.pop(0)
    if not kept:
        return ""
    text = label[kept[0].start() : kept[-1].end()]
    return text if len(_WORD.findall(text)) == len(kept) else " ".join(found[0] for found in kept)


def _with_companions(table: Table, grid: Grid, unused: set[int]) -> Grid:
    """With the other columns that every heading has, such as flu_deaths and rsv_deaths."""
    taken = unused | {at for columns in grid.values() for at in columns.values()}
    labels = {at: label for at, label in enumerate(_spaced(table)) if at not in taken}
    more = {
        heading: {
            _without(label, set(words_of(heading)), frozenset()): at
            for at, label in labels.items()
            if _has(label, heading)
        }
        for heading in grid
    }
    common = set.intersection(*map(set, more.values())) - {"", *ROLES}
    return {
        heading: {**columns, **{name: at for name, at in more[heading].items() if name in common}}
        for heading, columns in grid.items()
    }


def _only_pair(
    table: Table, asked: Asked, columns: Mapping[Hashable, int], stems: Mapping[str, str]
) -> Shaped:
    """One pair needs no new shape."""
    named: dict[str, list[Hashable]] = defaultdict(list)
    for measure, at in columns.items():
        named[stems.get(str(measure), str(measure))].append(table.cells.columns[at])
    roles = sorted(named, key=lambda role: (role not in stems.values(), ROLES.index(role)))[:2]
    note(f"Taking {', '.join(f'{role} from {listed(named[role])}' for role in roles)}.")
    table = unmerged(table, [label for role in roles for label in named[role]])
    return Shaped(table, {**asked.given, **{role: "+".join(map(str, named[role])) for role in roles}})
