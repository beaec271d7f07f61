"""The issuer's words as plain, whole sentences. Every step takes time in proportion to the text."""

import re
import unicodedata

from broker.cap.markup import strip_html

# Patterns are compiled on first use: most alerts need few of them.
# Controls, direction overrides and invisible marks, but not the joiners U+200C and U+200D.
_UNSEEN = (
    "[\x00-\x08\x0e-\x1f\x7f-\x84\x86-\x9f\xad\u200b\u200e\u200f\u202a-\u202e\u2060-\u2069"
    "\ud800-\udfff\ufeff\ufff9-\ufffc\ufffe\uffff]"
)
_END = r"""[.!?।؟]["')\]”’]? |[。！？](?![」』）。！？]) ?"""
_ABBREVIATIONS = frozenset(
    ["mrs", "prof", "approx", "dept", "govt", "gov", "ave", "hwy", "blvd", "rev", "ven", "hon", "est",
     "max", "min", "tel", "lat", "lon", "long", "mag", "cat", "met", "nos", "ref", "dist", "div", "incl",
     "jan", "feb", "mar", "apr", "jun", "jul", "aug", "sep", "sept", "oct", "nov", "dec", "etc", "ext",
     "திரு"]
)  # fmt: skip
_SHORT_WORDS = frozenset(["it", "go", "up", "in", "on", "so", "do", "be", "us", "km", "mm", "cm", "වේ"])
# What a template leaves when nobody fills it in: {{area}}, ${x}, @AREA, [insert time], [DATE], RIVER_NAME.
_PLACEHOLDER = (
    r"\{\{[^{}]{1,40}\}\}|\$?\{[A-Za-z_]{2,40}\}|(?<![\w.])@(?:AREA|DATE|TIME|NUMBER|LOCATION)S?\b|\bXXX+\b"
    r"|[\[<](?i:(?:insert|enter) [^\[\]<>]{1,40}|areas?|date|time|number|location|name|place)[\]>]"
    r"|(?<![\w/=.-])[A-Z]{3,20}(?:_[A-Z]{2,20}){1,3}\b"
)
_PLACEHOLDER_SIGN = re.compile(r"[{\[<@_]")
# Sahana's are bare capitals, which stand out only among small letters.
_BARE_PLACEHOLDER = r"(?<![A-Z] )\b(?:AREAS|DATE|NUMBER)\b(?! [A-Z]{2}| ?[:\d]|\.\.)"
_NOTHING = frozenset(["", "n/a", "na", "none", "null", "nil", "unknown", "undefined", "tbd"])


def plain(text: str) -> str:
    """`text` without HTML or control characters. Its line breaks stay."""
    text = strip_html(text).replace("**", "")
    if not text.replace("\n", "").isprintable():
        text = re.sub(_UNSEEN, "", re.sub(r"\x1b\[[0-9;]*[A-Za-z]", "", text))
    return text if text.isascii() else unicodedata.normalize("NFC", text)


def one_line(text: str) -> str:
    """A name or title on one line; empty if it says nothing."""
    line = " ".join(plain(text).split()) if text else ""
    return line if _says_something(line) else ""


def split_sentences(text: str) -> list[str]:
    """Splits text into sentences. A doubtful break is not made, so that fitting never cuts a sentence."""
    if not text:
        return []
    found: list[str] = []
    lead_in: list[str] = []
    for block in re.split(r"\n[^\S\n]*\n", plain(text)):
        paragraph = " ".join(block.split())
        if not _says_something(paragraph):
            continue
        lead_in.append(paragraph)
        # "Leave these villages:" is not whole without what follows.
        if not paragraph.endswith((":", "：", ",", ";")):
            found += _split_paragraph(" ".join(lead_in))
            lead_in = []
    return found + (_split_paragraph(" ".join(lead_in).rstrip(":：,; ")) if lead_in else [])


def has_placeholder(sentence: str) -> bool:
    if (_PLACEHOLDER_SIGN.search(sentence) or "XXX" in sentence) and re.search(_PLACEHOLDER, sentence):
        return True
    if "AREAS" in sentence or "DATE" in sentence or "NUMBER" in sentence:
        stands_out = not sentence.isupper() or " " not in sentence
        return stands_out and bool(re.search(_BARE_PLACEHOLDER, sentence))
    return False


def _says_something(line: str) -> bool:
    return (len(line) > 10 or line.rstrip(".").lower() not in _NOTHING) and any(map(str.isalnum, line))


def _split_paragraph(paragraph: str) -> list[str]:
    found, start = [], 0
    for end in re.finditer(_END, paragraph):
        following = paragraph[end.end() : end.end() + 1]
        if not following or following == "\u200d" or unicodedata.category(following) in ("Ll", "Mn", "Mc"):
            continue
        if end[0] == ". " and not _ends_sentence(paragraph[max(start, end.start() - 12) : end.start()]):
            continue
        found.append(paragraph[start : end.end()].rstrip())
        start = end.end()
    found.append(paragraph[start:])
    return [sentence for sentence in found if any(map(str.isalnum, sentence))]


def _ends_sentence(before: str) -> bool:
    """Whether a full stop after these characters ends a sentence, not an abbreviation or a list number."""
    word = before.rpartition(" ")[2].lstrip("(").lower()
    if word[-1:].isdigit():
        return len(word) > 2
    return word in _SHORT_WORDS or not (len(word) <= 2 or "." in word or word in _ABBREVIATIONS)
