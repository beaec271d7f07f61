"""What a terminal can carry: its character set, and its limit in what it counts."""

import re
import unicodedata

from msgspec import Struct

from broker.profile.terminals import Charset, Medium, Terminal, Unit
from broker.text import sms

# Punctuation only. Letters, and the joiners that Sinhala spelling needs, are never touched.
_LOOK_ALIKES = str.maketrans(
    dict.fromkeys("‘’‚‛′´`ʼ‹›", "'")
    | dict.fromkeys("“”„‟″«»", '"')
    | dict.fromkeys("‐‑‒–—―−•●▪◦", "-")
    | dict.fromkeys("\u00a0\u2002\u2003\u2007\u2009\u200a\u202f\t", " ")
    | {"…": "...", "⁄": "/", "×": "x"}
)
# Most texts hold none, and finding that out is far quicker than `translate`.
_LOOK_ALIKE = re.compile(f"[{''.join(map(chr, _LOOK_ALIKES))}]")
_ASCII = str.maketrans(
    {"°": " deg ", "ß": "ss", "æ": "ae", "Æ": "AE", "œ": "oe", "Œ": "OE", "ø": "o", "Ø": "O", "ʻ": "'"}
    | {"ł": "l", "Ł": "L", "đ": "d", "Đ": "D", "ı": "i", "½": " 1/2", "¼": " 1/4", "¾": " 3/4"}
)
# Radio text keeps to the signs of the teleprinter alphabet, ITA2, which Morse has too.
_RADIO = str.maketrans(
    dict(zip('!;"[]{}_*|\\', ".,'()()--//", strict=True))
    | {
        "&": " AND ",
        "%": " PERCENT",
        "@": " AT ",
        "#": "NO. ",
        "<": " BELOW ",
        ">": " ABOVE ",
        "~": " ABOUT ",
    }
)
# The most characters in one unit.
_UNIT_CHARACTERS = {"characters": 1, "bytes": 1, "sms-parts": 160, "broadcast-pages": 93}


class TerminalLimit(Struct, frozen=True):
    limit: int | None
    unit: Unit = "characters"
    charset: Charset = "unicode"
    page_language_code: bool = False

    @classmethod
    def of(cls, terminal: Terminal, medium: Medium) -> "TerminalLimit":
        if medium == "audio":
            return cls(terminal.script_limit)
        return cls(terminal.limit, terminal.unit, terminal.charset, terminal.page_language_code)

    @property
    def most_characters(self) -> int | None:
        return None if self.limit is None else self.limit * _UNIT_CHARACTERS[self.unit]

    def spell(self, text: str) -> str | None:
        """`text` transliterated to the terminal's character set, or None if that cannot be done."""
        if self.charset == "unicode" and self.unit in ("characters", "bytes"):
            return text
        if self.charset in ("unicode", "gsm-7") and sms.is_gsm(text):
            return text
        if self.charset == "unicode" and not _LOOK_ALIKE.search(text):
            return text
        plain = _LOOK_ALIKE.sub(lambda found: found[0].translate(_LOOK_ALIKES), text)
        if self.charset == "unicode":
            return plain if sms.is_gsm(plain) else text
        if self.charset == "gsm-7":
            plain = "".join(each if sms.is_gsm(each) else _without_accents(each) for each in plain)
            return plain if sms.is_gsm(plain) else None
        plain = _without_accents(plain)
        if self.charset == "ascii":
            return plain if plain.isascii() else None
        plain = re.sub("  +", " ", plain.upper().translate(_RADIO))
        return None if re.search(r"[^A-Z0-9 \n.,:?'()/+=-]", plain) else plain

    def length(self, spelt: str) -> int:
        if self.unit == "characters":
            return len(spelt)
        if self.unit == "bytes":
            return len(spelt.encode())
        if self.unit == "sms-parts":
            return sms.measure(spelt).parts
        return sms.measure_pages(spelt, language_code=self.page_language_code).parts

    def fits(self, text: str) -> bool:
        if self.limit is not None and len(text) > self.limit * _UNIT_CHARACTERS[self.unit]:
            return False
        if self.charset == "unicode" and (self.limit is None or self.unit == "characters"):
            return True
        spelt = self.spell(text)
        return spelt is not None and (self.limit is None or self.length(spelt) <= self.limit)


def _without_accents(text: str) -> str:
    if text.isascii():
        return text
    return re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text.translate(_ASCII)))
