"""Which character encoding a text file is in."""

import codecs
import re
from contextlib import suppress

from shm_agent.ingest.vocabulary.words import is_familiar

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_LATIN_PAGES = ("cp1252", "cp1250", "mac_roman", "cp850")
_OTHER_PAGES = ("cp1251", "cp932", "gb18030", "cp949", "big5", "cp1253")
_FOREIGN_WORD = re.compile(r"[^\W\d_]*[^\x00-\x7f][^\W\d_]*")
_MISPLACED = re.compile(r"[a-zA-Z](?![°µº])[^\w\x00-\x7f]+[a-zA-Z]|[¹²³¼½¾][a-zA-Z]|[a-z][A-ZÀ-ÞŒŠŽŸ]\b")


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark gives, or the zero in every other byte of UTF-16."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[0:2000:2], head[1:2000:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.6 * len(zeros) and letters.count(0) < 0.1 * len(letters):
            return encoding
    return None


def guess_code_page(head: bytes) -> str | None:
    """The legacy code page of the lines that are not UTF-8, or None if there are none.

    Digits and the signs ° and µ are the same in the usual pages, so a wrong guess garbles only names.
    """
    if _decoded(head, "utf-8") is not None:
        return None
    lines = [line[:500] for line in head.split(b"\n") if _decoded(line, "utf-8") is None]
    sample = b"\n".join(lines[:40])
    # Western languages have their accents one or two at a time; other scripts come in runs.
    is_latin = re.search(rb"[\x80-\xff]{4}|[\x81-\x9f][\x40-\xfc][\x81-\x9f]", sample) is None
    pages = _LATIN_PAGES + _OTHER_PAGES if is_latin else _OTHER_PAGES + _LATIN_PAGES
    texts = {page: text for page in pages if (text := _decoded(sample, page)) is not None}
    familiar = max(texts, key=lambda page: _familiar_words(texts[page]))
    if _familiar_words(texts[familiar]):
        return familiar
    if is_latin:
        windows = [page for page in _LATIN_PAGES[:2] if page in texts] or ["cp850"]
        return min(windows, key=lambda page: len(_MISPLACED.findall(texts[page])))

    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=list(texts)).best()
    return best.encoding if best else familiar


def _familiar_words(text: str) -> int:
    # A word that is familiar by its plain letters alone says nothing about the page.
    found = set(_FOREIGN_WORD.findall(text)[:200])
    return sum(is_familiar(word) and not is_familiar(re.sub(r"[^ -~]", " ", word)) for word in found)


def _decoded(data: bytes, encoding: str) -> str | None:
    with suppress(UnicodeDecodeError):
        return data.decode(encoding)
    return None
