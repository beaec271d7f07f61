"""Finds terms in short texts of any script. data/events.toml explains the notation."""

import re
import tomllib
import unicodedata
from functools import cache
from pathlib import Path
from typing import Any

_LATIN_ACCENTS = re.compile(r"(?<=[a-z])[\u0300-\u036f]+|[\u200b-\u200d]")
# Not \W, which would take the vowel signs of Indic scripts and Thai for punctuation.
_BREAKS = re.compile(r"[!-/:-@\[-`{-~\u00a1-\u00bf\u2010-\u205e\u3000-\u3003\u3008-\u3011\u30fb]+")
# The same for ASCII as a table, which is several times quicker.
_ASCII_FOLDED = bytes(32 if _BREAKS.match(chr(code)) else code for code in range(256)).lower()


@cache
def table(name: str) -> dict[str, Any]:
    return tomllib.loads((Path(__file__).parent / "data" / f"{name}.toml").read_text(encoding="utf-8"))


def fold(text: str) -> str:
    """Lower-case words without accents, with one space between and around them."""
    if text.isascii():
        return f" {' '.join(text.encode().translate(_ASCII_FOLDED).decode().split())} "
    text = unicodedata.normalize(
        "NFC", _LATIN_ACCENTS.sub("", unicodedata.normalize("NFKD", text.casefold()))
    )
    return f" {' '.join(_BREAKS.sub(' ', text).split())} "


def pattern(term: str) -> str:
    """The substring to look for in folded text, to find this term."""
    folded = fold(term)
    # Thai, kana and Chinese characters are written without spaces between words.
    if not term.isascii() and any("\u0e00" <= c <= "\u0e7f" or "\u3040" <= c <= "\u9fff" for c in term):
        return folded.strip()
    return folded[term.startswith("*") : -1 if term.endswith("*") else None]


def patterns(terms: str) -> list[str]:
    return [pattern(term) for term in terms.split(" | ")]


@cache
def wording(kind: str) -> tuple[str, ...]:
    """The patterns of one list in data/wording.toml."""
    return tuple(patterns(table("wording")[kind]))


@cache
def _ascii_wording(kind: str) -> tuple[str, ...]:
    return tuple(filter(str.isascii, wording(kind)))


def find(kind: str, folded: str) -> str | None:
    """The first term of that list that the folded text holds."""
    for each in _ascii_wording(kind) if folded.isascii() else wording(kind):
        if each in folded:
            return each.strip()
    return None
