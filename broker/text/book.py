"""Phrase books: the shipped ones, and a centre's overrides."""

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from datetime import datetime
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from broker.base.errors import InputError, error_context
from broker.base.files import read_bytes
from broker.base.settings import MAX_SETTINGS_BYTES, line_of, parse_toml

FOLDER = Path(__file__).parent / "books"
SHIPPED = ("en", "si", "ta", "th", "ja")

Phrases = dict[str, tuple[str, ...]]

# A centre may add any kind of place to these tables, and they never borrow from the English.
_PLACE_KINDS = {"one": "{places}", "several": "{places}", "count": "{count}"}
_TIME_FIELDS = {"{day}", "{month}", "{hour}", "{hour12}", "{minute}", "{half}"}
_TIME_LAYOUTS = ("time.written", "time.spoken", "time.clock")
_MAY_BE_BLANK = ("style.stop", "style.space", "style.comma")


class Book:
    """One language's phrases by key ("hazard.flood"). Each has one or more whole forms, the best first."""

    def __init__(
        self,
        language: str,
        phrases: Phrases,
        checked: bool,
        borrowed: Sequence[str] = (),
        own: Collection[str] = (),
    ) -> None:
        self.language = language
        self.phrases = phrases
        self.checked = checked
        # The keys that a centre's new language lacks, and that stand in English.
        self.borrowed = tuple(borrowed)
        # The keys that a centre wrote.
        self.own = frozenset(own)
        self._plain_sentences: dict[str, list[str]] = {}
        self.name = self.best("name")
        self.stop = self.best("style.stop")
        self.space = self.best("style.space")
        self.colon = self.best("style.colon")

    def best(self, key: str, **fields: object) -> str:
        return self.phrases[key][0].format_map(fields)

    def forms(self, key: str, **fields: object) -> list[str]:
        return [form.format_map(fields) for form in self.phrases[key]]

    def finer(self, key: str, usual: str) -> str | None:
        """`key`, a finer form of the phrase `usual`; but none that would displace a centre's own words."""
        return key if key in self.phrases and (key in self.own or usual not in self.own) else None

    def sentence(self, words: str) -> str:
        """`words` with a full stop, unless they end in one."""
        ended = words.rstrip("\"')]”’」』）").endswith((".", "!", "?", "。", "！", "？", "…", "।", "؟"))
        return words if ended or not words else words + self.stop

    def sentences(self, key: str, **fields: object) -> list[str]:
        if fields:
            return [self.sentence(form.format_map(fields)) for form in self.phrases[key]]
        if key not in self._plain_sentences:
            self._plain_sentences[key] = [self.sentence(form) for form in self.forms(key)]
        return self._plain_sentences[key].copy()

    def listed(self, names: Sequence[str], *, tersely: bool = False) -> str:
        comma = self.best("style.comma")
        if tersely or len(names) < 2:
            return comma.join(names)
        return self.best("style.pair", first=comma.join(names[:-1]), last=names[-1])

    def time(self, moment: datetime, layout: str) -> str:
        """`moment` in the layout "written", "spoken" or "clock"."""
        form = 0 if layout == "spoken" else -1
        return self.best(
            f"time.{layout}",
            day=moment.day,
            month=self.phrases[f"month.{moment.month}"][form],
            hour=f"{moment.hour:02}",
            hour12=moment.hour % 12 or 12,
            minute=f"{moment.minute:02}",
            half=self.phrases["time.pm" if moment.hour >= 12 else "time.am"][form],
        )

    def has_cue(self, cue: str, sentence: str) -> bool:
        """English cues count in every language, since English words may stand in any text."""
        folded, key = sentence.casefold(), f"cue.{cue}"
        return any(words.casefold() in folded for words in {*self.phrases[key], *_shipped("en").phrases[key]})

    @cached_property
    def letters(self) -> re.Pattern[str] | None:
        """Matches a letter of the language's script; None if the book names no script."""
        ranges = self.phrases.get("script")
        return _letters(ranges[0]) if ranges else None


def _letters(ranges: str) -> re.Pattern[str]:
    return re.compile("[" + "-".join(map(re.escape, ranges.split("-"))) + "]")


# Centres' books as loaded with their profile, so that a file damaged later cannot stop a warning.
_accepted: dict[tuple[str, str], Book] = {}


def find_book(language: str, paths: Mapping[str, str]) -> Book | None:
    """The book of a language, given a profile's `phrase_books`; None if there is none."""
    path = paths.get(language)
    if path is None:
        return _shipped(language) if language in SHIPPED else None
    if (language, path) not in _accepted:
        accept_book(read_book(language, path), path)
    return _accepted[language, path]


def need_book(language: str, paths: Mapping[str, str]) -> Book:
    if book := find_book(language, paths):
        return book
    raise InputError(
        f"there is no phrase book for the language {language!r}",
        f"Use one of {', '.join(dict.fromkeys([*SHIPPED, *paths]))}, or add a book under [phrase_books].",
    )


def accept_book(book: Book, path: str) -> None:
    _accepted[book.language, path] = book


def read_book(language: str, path: str) -> Book:
    """Reads a centre's file, merged over the shipped book of that language or else over the English one."""
    data = read_bytes(Path(path), MAX_SETTINGS_BYTES)
    with error_context(f"phrase book {path}"):
        table = parse_toml(data)
        checked = table.pop("checked", False)
        if not isinstance(checked, bool):
            raise InputError(
                "checked is not true or false", "Write checked = true.", line_of(data, ["checked"])
            )
        own = _flatten(table)
        for key, forms in own.items():
            if fault := phrase_fault(key, forms):
                raise InputError(f"{key}: {fault[0]}", fault[1], line_of(data, list(key.split("."))))
    # Word processors put in no-break spaces, and keyboards differ in how they compose vowel signs.
    own = {
        key: tuple(unicodedata.normalize("NFC", form).replace("\u00a0", " ") for form in forms)
        for key, forms in own.items()
    }
    if language in SHIPPED:
        return Book(language, _shipped(language).phrases | own, checked, own=own)
    english = {
        key: forms
        for key, forms in _shipped("en").phrases.items()
        if key == "count.other" or key.partition(".")[0] not in (*_PLACE_KINDS, "script", "name")
    }
    borrowed = [key for key in english if key not in own and not key.startswith(("style.", "cue."))]
    return Book(language, {"name": (language,)} | english | own, checked, borrowed, own)


@cache
def _shipped(language: str) -> Book:
    table = parse_toml((FOLDER / f"{language}.toml").read_bytes())
    checked = table.pop("checked")
    return Book(language, _flatten(table), checked)


def _flatten(table: dict[str, Any]) -> Phrases:
    flat: dict[str, Any] = {}
    for section, value in table.items():
        if isinstance(value, dict):
            flat.update((f"{section}.{key}", each) for key, each in value.items())
        else:
            flat[section] = value
    return {key: tuple(value) if isinstance(value, list) else (value,) for key, value in flat.items()}


def phrase_fault(key: str, forms: tuple[Any, ...]) -> tuple[str, str] | None:
    """The cause and remedy, if a centre's phrase cannot be used."""
    english = _shipped("en").phrases
    section, _, name = key.partition(".")
    model = _PLACE_KINDS[section] if name and section in _PLACE_KINDS else english.get(key, (None,))[0]
    if model is None:
        import difflib

        near = difflib.get_close_matches(key, english, n=1)
        return "no such phrase", f"Did you mean {near[0]!r}?" if near else "See `ews-broker phrasebook en`."
    if not forms or not all(isinstance(form, str) for form in forms):
        return "this is not a phrase", "Give text in quotes, or a list of such texts."
    needed = set(re.findall(r"\{\w+\}", model))
    allowed = needed
    if key in _TIME_LAYOUTS:
        needed, allowed = {"{minute}"}, _TIME_FIELDS
    for form in forms:
        if key not in _MAY_BE_BLANK and all(unicodedata.category(each)[0] in "ZC" for each in form):
            return "the phrase is empty", "Write it, or remove its line."
        if any(unicodedata.category(each) in ("Cc", "Zl", "Zp") for each in form):
            return "the phrase holds a line break or control character", "Write it on one line."
        fields = set(re.findall(r"\{\w+\}", form))
        if not needed <= fields <= allowed or re.search("[{}]", re.sub(r"\{\w+\}", "", form)):
            wanted = f"Use {', '.join(sorted(allowed))}, and no other" if allowed else "Use no"
            return f"{form!r} has the wrong fields", f"{wanted} curly brackets."
    if key == "script":
        try:
            _letters(forms[0])
        except re.error:
            return f"{forms[0]!r} is not a range of letters", 'Write ranges from low to high, as in "A-Za-z".'
    return None
