"""Telling a text file's encoding from its bytes."""

from __future__ import annotations

import codecs
import re

from epibase._core.errors import InputError
from epibase._io.cells.containers import File
from epibase._io.cells.hints import Hints, NotData, flag

_BLOCK = 2**20
_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SCANNED_BLOCKS = 64
# Western text has its accents singly or in pairs, few symbols, and none inside words.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7fÀ-ÿŠšŽžŒœ‘’‚“”„–—…•€™\xa0\xad¡£§©ª«®°±²³´µ·º»½¿]"
    r"|[À-ÿ]{4}|(?<![A-Za-zÀ-ÿ])[À-ÿ]{2,3}(?![A-Za-zÀ-ÿ])"
    r"|[¡-¬®-ÿ][¡-©«®-±µ·½¿]|[£-©®-µ·½][À-ÿ]|[a-zà-ÿ][£³½¿•×÷]+[a-zà-ÿ]|[£³][a-zà-ÿ]{2}"
)


def detect_encoding(file: File, hints: Hints, notes: list[str]) -> str:
    """The encoding that the file marks or plainly has; the hint settles the other cases."""
    with file.open() as stream:
        block = stream.read(_BLOCK)
        for mark, marked in _MARKS:
            if block.startswith(mark):
                return marked
        if b"\0" in block[:4096].rstrip(b"\0"):
            even, odd = block[0:4096:2].count(0), block[1:4096:2].count(0)
            if max(even, odd) < 4 * min(even, odd) or even + odd < len(block[:4096]) / 8:
                raise NotData(f"{file.label} has NUL bytes, so it is not text. Save it as CSV.")
            return "utf-16-le" if odd > even else "utf-16-be"
        for _ in range(_SCANNED_BLOCKS):
            if not block or not block.isascii():
                break
            block = stream.read(_BLOCK)
        block += stream.readline(_BLOCK)
    if block.isascii():
        return hints.use("encoding") or "utf-8"
    if _decoded(block, "utf-8") is not None:
        return "utf-8"
    if given := hints.use("encoding"):
        return given
    sample = b"\n".join(
        dict.fromkeys(x for x in re.split(rb"[\r\n,;\t]", block) if not x.isascii())
    )
    broken = [cell for cell in sample.split(b"\n") if _decoded(cell, "utf-8") is None]
    name = _code_page(sample)
    # Two-byte code pages form UTF-8 letters by chance, so there only whole cells count.
    cells = sample.split(b"\n")
    proof = cells if name == "cp1252" else list(set(cells) - set(broken))
    intact = len(re.findall("[À-ž]", b"".join(proof).decode("utf-8", "ignore")))
    if name in (None, "cp1252") and intact >= len(broken):
        raise InputError(
            f"{file.label} is UTF-8 but for a byte in {broken[0].decode('utf-8', 'replace')[:40]!r}"
            f". Type that cell again, or name the encoding with {flag('encoding', 'NAME')}."
        )
    if name is None:
        word = sample.split(b"\n")[0][:24]
        readings = [
            f"{text!r} in {page}"
            for page in ("cp1250", "cp1251", "cp1252", "gb18030", "big5", "cp932", "cp949")
            if (text := _decoded(word, page))
        ]
        raise InputError(
            f"{file.label} is not UTF-8, and its encoding is unclear: one cell reads "
            f"{', '.join(readings) or word!r}. Name it with {flag('encoding', 'NAME')}."
        )
    example = sample.decode(name).split("\n")[0][:24]
    notes.append(f"{file.label}: read as {name}, as in {example!r}; --encoding names another.")
    return name


def _decoded(data: bytes, encoding: str) -> str | None:
    try:
        return data.decode(encoding)
    except UnicodeError:
        return None


def _everyday_share(sample: bytes, encoding: str, low: bytes, high: bytes) -> float:
    """The share of a two-byte encoding's letters that lie in its block of common ones."""
    letters = [c for c in _decoded(sample, encoding) or "" if not c.isascii() and c.isalpha()]
    codes = [letter.encode(encoding) for letter in letters]
    common = [low <= c <= high and (encoding == "cp950" or c[-1] > 0xA0) for c in codes]
    return sum(common) / len(common) if common else 0.0


def _code_page(sample: bytes) -> str | None:
    western = _decoded(sample, "cp1252")
    if western is not None and not _NOT_WESTERN.search(western):
        return "cp1252"
    if re.search("[ぁ-ヶ]{2}", _decoded(sample, "cp932") or ""):
        return "cp932"
    if len(set(sample)) > 8 and _everyday_share(sample, "cp949", b"\xb0\xa1", b"\xc8\xfe") == 1:
        return None  # Korean shares these bytes with Chinese.
    if _everyday_share(sample, "gb18030", b"\xb0\xa1", b"\xd7\xf9") > 0.7:
        return "gb18030"
    if _everyday_share(sample, "cp950", b"\xa4\x40", b"\xc6\x7e") > 0.9:
        return "cp950"
    return None
