"""From text in any encoding to UTF-8."""

import codecs
import re

import numpy as np
import pyarrow as pa

from jaxtest.errors import InputError, warn
from jaxtest.tables.input import settle

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_LATIN = ("cp1252", "cp1250", "mac_roman", "cp850")  # the likeliest first
_OTHERS = ("cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gb18030", "cp949", "cp950")
_PUNCTUATION = "\u00a0\u2013\u2014\u2018\u2019\u201c\u201d\u00ab\u00bb\u00b0"
_SAMPLE = 1 << 20


def as_utf8(data: bytes, stated: str | None, name: str) -> bytes:
    """Unicode is known by its own marks and rules. Anything else is as stated, or guessed with a warning."""
    encoding = next((meant for mark, meant in _MARKS.items() if data.startswith(mark)), None)
    encoding = encoding or _unmarked_utf16(data[:1000])
    if encoding in (None, "utf-8-sig") and _is_utf8(data):
        text = data.removeprefix(codecs.BOM_UTF8)
    elif encoding or b"\0" not in data[:1000] or stated:
        text = _recoded(data, encoding or stated or _guess(data, name), name)
    else:
        text = data
    if b"\0" in text:
        line = text.count(b"\n", 0, text.index(b"\0")) + 1
        raise InputError(f"{name} is not a text table, or is damaged: line {line:,} has a zero byte.")
    return text


def _is_utf8(data: bytes) -> bool:
    ends = pa.py_buffer(np.array([0, len(data)], np.int64))
    try:
        pa.Array.from_buffers(pa.large_string(), 1, [None, ends, pa.py_buffer(data)]).validate(full=True)
    except pa.ArrowInvalid:
        return False
    return True


def _unmarked_utf16(start: bytes) -> str | None:
    """Digits and separators leave a zero in every other byte."""
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 10 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _recoded(data: bytes, encoding: str, name: str) -> bytes:
    try:
        return data.decode(encoding).encode()
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"Line {line:,} of {name} is not {encoding.removesuffix('-sig')} text, so the file is damaged or "
            f"has another encoding. {settle('encoding', 'NAME')}"
        ) from None


def _guess(data: bytes, name: str) -> str:
    first = re.search(rb"[\x80-\xff]", data)
    start = data.rfind(b"\n", 0, first.start()) + 1 if first else 0
    sample = data[start : start + _SAMPLE]
    cells = dict.fromkeys(re.split(rb'[\r\n\t,;"]', sample))
    words = b" ".join(cell for cell in cells if not cell.isascii())
    as_unicode = words.decode(errors="replace")
    broken = as_unicode.count("\ufffd")
    if len(re.findall(r"[^\0-\x7f\ufffd]", as_unicode)) >= broken:
        return "utf-8"  # with stray bytes, to be refused by line

    # A Latin script has a few marked letters among plain ones. In others, high bytes prevail.
    high, plain = (len(re.findall(kind, words)) for kind in (rb"[\x80-\xff]", rb"[A-Za-z]"))
    encoding = _other_script(words) if high > plain and re.search(rb"[\x80-\xff]{3}", words) else None
    encoding = encoding or min(_LATIN, key=lambda page: _oddities(words.decode(page, "replace")))
    warn(
        f"{name} is not Unicode, and was read as {encoding}. The numbers do not depend on that, but "
        f"names may be garbled. {settle('encoding', 'NAME')}"
    )
    return encoding


def _oddities(text: str) -> int:
    """Marked letters and signs where no language would put them."""
    shape = "".join(map(_class_of, text))
    misplaced = re.findall(r"(?=[aAeE]s|s[aAeE]|[ae]E|e[AE]|[AE]E[ae]|0[eEs]0)", shape)
    return len(misplaced) + 100 * text.count("\ufffd")


def _class_of(character: str) -> str:
    """a for a plain letter and e for a marked one, in its case; 0 for a digit; s for a rare sign."""
    if character.isalpha():
        letter = "a" if character.isascii() else "e"
        return letter.upper() if character.isupper() else letter
    if character in "0123456789":
        return "0"
    return " " if character.isascii() or character in _PUNCTUATION else "s"


def _other_script(words: bytes) -> str | None:
    import charset_normalizer

    best = charset_normalizer.from_bytes(words, cp_isolation=list(_OTHERS), threshold=0.5).best()
    return best.encoding if best else None
