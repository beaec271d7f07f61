"""Compares versions of an alert: what changed, which words an edit left behind, and how two edits merge."""

import re
from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import pairwise
from typing import Any, TypeVar

from msgspec import Struct
from msgspec.structs import asdict, replace

from broker.bulletin.levels.infos import LEVEL
from broker.bulletin.parameters import parameter
from broker.cap.model import Alert, Area, Info
from broker.desk import areas
from broker.desk.alert_form import AlertForm, Words, areas_in, form_of, parts_of
from broker.profile.model import Profile
from broker.profile.vocabulary import Hazard
from broker.text.book import find_book

T = TypeVar("T")

_LABELS = {
    "scope": "Scope",
    "audience": "Who may see it",
    "note": "Published note",
    "false_alert": "False alarm",
    "hazard": "Hazard",
    "priority": "Priority",
    "urgency": "Urgency",
    "severity": "Severity",
    "certainty": "Certainty",
    "action": "Action",
    "onset": "Starts",
    "expires": "Ends",
    "sender_name": "Issuer",
    "web": "Web page",
    "facts": "Facts",
}
_OF_THE_WHOLE = ("Scope", "Who may see it", "Published note", "False alarm")
_SENTENCE_END = re.compile(r"(?<=[.!?。।])\s+|\n")
_SHAPE_CHARACTERS = 200


class Version(Struct, frozen=True, kw_only=True):
    number: int
    saved_by: str
    saved_at: datetime
    alert: Alert


class Difference(Struct, frozen=True):
    label: str
    before: str
    after: str


def forms_of(alert: Alert, profile: Profile) -> list[AlertForm]:
    return [form_of(alert, part, profile) for part in parts_of(alert, profile) or [()]]


def differences(old: Alert, new: Alert, profile: Profile, *, references: bool = True) -> list[Difference]:
    before, after = _values(old, profile), _values(new, profile)
    return [
        Difference(label, before.get(label, ""), after.get(label, ""))
        for label in before | after
        if before.get(label, "") != after.get(label, "") and (references or label != "Replaces")
    ]


def stale_translations(history: Sequence[AlertForm]) -> Iterator[tuple[str, list[str]]]:
    """Each field, with the languages in which it stayed as it was while it was changed in another."""
    for field in Words.__struct_fields__:
        texts = [{code: getattr(words, field) for code, words in form.words.items()} for form in history]
        stale: set[str] = set()
        for before, after in pairwise(texts):
            changed = {code for code, text in after.items() if text != before.get(code, "")}
            # Adding or deleting a translation, or bringing one up to date, says nothing new.
            first = next(iter(after), "")
            if any(code == first or (before.get(code) and after[code]) for code in changed - stale):
                stale |= set(after)
            stale = {code for code in stale - changed if after.get(code)}
        if stale:
            yield field, sorted(stale)


def left_from_other_hazards(history: Sequence[AlertForm]) -> Iterator[tuple[Hazard, str]]:
    """The sentences that were written while the draft was about another hazard, each with that hazard."""
    written_for: dict[str, Hazard | None] = {}
    for form in history:
        written_for = {each: written_for.get(each, form.hazard or None) for each in _sentences(form)}
    for sentence, hazard in written_for.items():
        if hazard and hazard not in ("other", history[-1].hazard):
            yield hazard, sentence


def on_latest(mine: AlertForm, number: int, seen: Alert, latest: Alert, profile: Profile) -> AlertForm:
    """My form for one part of `seen`, as a form for `latest`. Where both changed a field, mine stands."""
    base_part, their_part = (next(iter(parts_of(each, profile)[number:]), ()) for each in (seen, latest))
    base_areas, their_areas = areas_in(base_part), areas_in(their_part)
    base = form_of(seen, base_part, profile, mine.country)
    theirs = form_of(latest, their_part, profile, mine.country)
    values: dict[str, Any] = {
        name: _choose(getattr(base, name), value, getattr(theirs, name))
        for name, value in asdict(mine).items()
    }
    for name in ("places", "replaces"):
        removed = set(getattr(base, name)) - set(getattr(mine, name))
        added = [each for each in getattr(mine, name) if each not in getattr(base, name)]
        values[name] = tuple(dict.fromkeys(e for e in (*getattr(theirs, name), *added) if e not in removed))
    values["words"] = {
        code: _merged_words(base.words.get(code, Words()), mine.words.get(code), words)
        for code, words in theirs.words.items()
    }
    # Areas go by their number in the alert, which their edit may have changed.
    numbers = {old: their_areas.index(base_areas[old]) for old in base.kept if base_areas[old] in their_areas}
    unticked = {new for old, new in numbers.items() if old not in mine.kept}
    redrawn = {old: shape for old, shape in mine.shapes.items() if shape != base.shapes.get(old, shape)}
    orphans = [shape.lines for old, shape in redrawn.items() if old not in numbers]
    return replace(
        AlertForm(**values),
        kept=tuple(each for each in theirs.kept if each not in unticked),
        shapes=theirs.shapes | {numbers[old]: shape for old, shape in redrawn.items() if old in numbers},
        drawn="\n".join(filter(None, (mine.drawn, *orphans))),
    )


def sentences(text: str) -> list[str]:
    return [each for each in _SENTENCE_END.split(text) if each]


def _choose(base: T, mine: T, theirs: T) -> T:
    return theirs if mine == base else mine


def _merged_words(base: Words, mine: Words | None, theirs: Words) -> Words:
    each = (asdict(words).values() for words in (base, mine or base, theirs))
    return Words(**dict(zip(Words.__struct_fields__, map(_choose, *each), strict=True)))


def _sentences(form: AlertForm) -> list[str]:
    texts = (text for words in form.words.values() for text in (words.description, words.instruction))
    return [each for text in texts for each in sentences(text)]


def _values(alert: Alert, profile: Profile) -> dict[str, str]:
    """All that the editor shows of an alert, as text by its label."""
    values = {"Status": alert.status, "Replaces": ", ".join(each.identifier for each in alert.references)}
    parts = parts_of(alert, profile) or [()]
    for part, lead in zip(parts, _part_names(parts), strict=True):
        form = form_of(alert, part, profile)
        own = {label: str(getattr(form, name) or "") for name, label in _LABELS.items()}
        for label in ("Starts", "Ends"):
            own[label] = own[label] and f"{own[label].replace('T', ' ')} {profile.time_zone or 'UTC'}"
        own["Area"] = "; ".join(map(_area_text, areas_in(part)))
        for code, words in form.words.items():
            book = find_book(code, profile.phrase_books)
            for name, text in asdict(words).items():
                own[f"{name.capitalize()} in {book.name if book else code}"] = text
        values |= {lead * (label not in _OF_THE_WHOLE) + label: text for label, text in own.items()}
    return values


def _part_names(parts: Sequence[Sequence[Info]]) -> list[str]:
    """By level where each has its own, so that a new level does not make all the others look changed."""
    levels = [parameter(part[0], LEVEL) if part else "" for part in parts]
    if all(levels) and len(set(levels)) == len(levels):
        return [f"Level {each}: " for each in levels]
    return [f"Part {number}: " * (number > 1) for number in range(1, len(parts) + 1)]


def _area_text(area: Area) -> str:
    lines = areas.lines_of(area).replace("\n", "; ")
    shapes = lines if len(lines) <= _SHAPE_CHARACTERS else f"an outline of {len(lines.split())} corners"
    return f"{area.description or 'Drawn area'} ({shapes})" if shapes else area.description
