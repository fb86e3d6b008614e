"""The words for a test's result, and for what a column or a row counts, in several languages."""

import re
import unicodedata
from collections.abc import Hashable, Iterable

from jaxtest.tables.cells.columns import words_of
from jaxtest.tables.cells.date_forms import is_date
from jaxtest.tables.cells.missing import MISSING


def _set(words: str, separator: str | None = None) -> frozenset[str]:
    return frozenset(word.strip() for word in words.split(separator))


YES, NO = _set("1 1.0 true yes y"), _set("0 0.0 false no n")
_POSITIVE = _set(
    "positive positives pos positiv positiva positivo positivos positivas positivi positif positifs positief "
    "positieve positiivinen pozitiv pozitivni pozitif pozytywny dodatni положительныи 陽性 阳性"
)
_NEGATIVE = _set(
    "negative negatives neg negativ negativa negativo negativos negativas negativi negatif negatifs negatief "
    "negatieve negatiivinen negativni negatywny ujemny отрицательныи 陰性 阴性"
)
_FOUND = _set(
    "detected detectable detecte detectee detectado detectada detectavel rilevato nachgewiesen nachweisbar "
    "aangetoond pavist reactive reactif reactivo reagente reattivo reaktiv"
)
_NOT = _set("not non no nao nicht niet ikke ej inte")
_VOID = _set(
    "inconclusive, indeterminate, equivocal, borderline, invalid, void, pending, cancelled, canceled, "
    "rejected, insufficient, inadequate, unsatisfactory, undetermined, unclear, failed, error, not tested, "
    "not done, not performed, no result, qns, tnp, in progress, awaiting result, refused, inconclusivo, "
    "indeterminado, invalido, pendiente, no concluyente, indetermine, ininterpretable, douteux, invalide, "
    "en attente, ungultig, grenzwertig, fraglich, ausstehend, indeterminato, dubbio, ongeldig",
    ",",
)
_QUALIFIERS = _set("weak weakly strong strongly low high confirmed result results rna dna virus antigen")

_TESTS = _set(
    "tests test tested testing specimens samples examined testungen getestet proben testes teste pruebas "
    "muestras amostras exames tamponi testati testen getest testede prelevements"
)
_CASES = _set("cases detections casos cas falle casi nachweise")
_RATES = _set("percent percentage pct perc rate share proportion ratio taux anteil tasa porcentaje prozent")
_POSITIVITY = _set("positivity positivite positividad positividade positivita positivenanteil positivrate")
TOTALS = _set("total totals totale totales totaal gesamt insgesamt all")
UNIT_WORDS = TOTALS | _set(
    "number num no n nb of for count counts new daily weekly performed done reported results people cum "
    "cumulative accumulated anzahl nombre numero aantal de"
)
MEASURING = _POSITIVE | _NEGATIVE | _FOUND | _NOT | _TESTS | _CASES | _RATES | _POSITIVITY
_COUNTING = UNIT_WORDS | _TESTS | _CASES
_COUNTING |= _set("value values val freq frequency obs persons amount wert valeur valor valore waarde antal")
PATHOGENS = _set(
    "flu influenza rsv covid covid19 sars hmpv adeno adenovirus rhino rhinovirus piv parainfluenza norovirus "
    "rotavirus hiv hbv hcv syphilis chlamydia gonorrhea gonorrhoea malaria dengue zika measles tb pertussis "
    "grippe vrs"
)
_IDENTIFYING = _set("id serial accession barcode name sample specimen record")
_POOL_SIZES = _set(
    "poolsize sizeofpool numinpool numberinpool ninpool perpool samplesperpool specimensperpool "
    "mosquitoesperpool numberofmosquitoes"
)
_NUMBERED = re.compile(r"(?i)(?:day|week|wk|w|kw|month)[ _.-]?(\d{1,3})")


def result_of(text: str) -> str | None:
    """The kind of a result: "positives", "negatives", "void" (no result), or None for an unknown word.

    A dash is void, since only a plus sign in its column shows that it is a minus.
    """
    plain = unicodedata.normalize("NFKC", text).casefold()
    words = [word for word in words_of(plain) if word not in _QUALIFIERS]
    if plain in YES or plain in ("+", "+ve") or (len(words) == 1 and words[0] in _POSITIVE | _FOUND):
        return "positives"
    joined = "".join(words)
    denied = any(joined.startswith(no) and joined[len(no) :] in _FOUND for no in (*_NOT, "un", "in"))
    if plain in NO or plain == "-ve" or joined in _NEGATIVE or denied:
        return "negatives"
    return "void" if plain in MISSING or " ".join(words_of(plain)) in _VOID else None


def results_of(texts: Iterable[str]) -> list[str | None]:
    """As `result_of`, for the distinct cells of a column."""
    texts = list(texts)
    minus = ("-", "\u2212", "\u2013") if "+" in texts else ()
    return ["negatives" if text in minus else result_of(text) for text in texts]


def measure_in(label: Hashable) -> str | None:
    """The role that a name speaks of, whatever else it says: "positives" for RSV Positive Tests."""
    words = set(words_of(label))
    found = words & (_POSITIVE | _FOUND | _CASES)
    if words & _POSITIVITY or words & _RATES:
        return "positivity" if words & (_POSITIVITY | _POSITIVE) else None
    if words & _NEGATIVE or (words & _FOUND and words & _NOT):
        return "negatives"
    if words & _NOT - {"no"}:
        return None
    return "positives" if found else "tests" if words & _TESTS else None


def measure_of(label: Hashable) -> str | None:
    """The role of a name that says nothing else."""
    return measure_in(label) if set(words_of(label)) <= MEASURING | UNIT_WORDS else None


def is_counting(label: Hashable) -> bool:
    """Whether a name suits the counts of a long table, as n and Value do. A sample's number is no count."""
    words = words_of(label)
    is_a_serial = len(words) > 1 and words[0] in _TESTS and words[-1] in ("no", "num", "number")
    return "count" in words or (set(words) <= _COUNTING and not is_a_serial)


def is_pool_size(label: Hashable) -> bool:
    return "".join(words_of(label)) in _POOL_SIZES


def is_pool_count(label: Hashable) -> bool:
    """As n_pools and Pools Tested are."""
    return set(words_of(label)) - _COUNTING == {"pools"}


def is_identifying(label: Hashable) -> bool:
    """Whether a name is that of a person's or a sample's own code."""
    return bool(_IDENTIFYING.intersection(words_of(label))) and not is_counting(label)


def is_unit(label: Hashable) -> bool:
    """Whether a name says only how something is counted, as n, % and Cumulative do."""
    return set(words_of(label)) <= UNIT_WORDS | _RATES


def heading_date(label: str) -> str | None:
    """The date that heads a column, as a cell would have it. R puts an X before one."""
    text = re.sub(r"^X(?=\d)", "", label).removesuffix(" 00:00:00")
    if numbered := _NUMBERED.fullmatch(text):
        unit = {"d": "day", "m": "month"}.get(text[0].lower(), "week")
        return f"{unit} {numbered[1]}"
    return text if is_date(text) or re.fullmatch(r"(?:19|20)\d\d", text) else None
