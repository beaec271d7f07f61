"""The next bulletin of a series: what has changed, and what stays of the monitors' corrections.

A correction is whatever differs between the reader's draft of an earlier bulletin and the alert that went
out. Each is kept or asked about, in a note that the signer must accept.
"""

import asyncio
from collections import defaultdict
from collections.abc import Collection, Sequence

from msgspec import Struct
from msgspec.structs import replace
from sqlalchemy import Connection

from broker.base.notes import Note
from broker.bulletin.draft import Draft
from broker.bulletin.levels.infos import LEVEL
from broker.bulletin.parameters import HAZARD_READ, parameter
from broker.bulletin.wording import join_names
from broker.cap.model import Alert, Area, Info
from broker.cap.reader import read_document
from broker.cap.repairs import quoted
from broker.desk import links
from broker.desk.alert_form import (
    AlertForm,
    Words,
    areas_in,
    form_of,
    graded,
    parts_of,
    with_hazard,
    with_meaning,
)
from broker.desk.bulletins import BulletinCache
from broker.profile.blocks import language_of
from broker.profile.model import Profile
from broker.profile.vocabulary import ACTION_STRENGTH, PRIORITIES, Hazard
from broker.store import drafts, views
from broker.store.database import Database
from broker.text.book import find_book

_LONGEST_CHAIN = 50
_WORD_FIELDS = Words.__struct_fields__


class _Part(Struct, frozen=True):
    """An info block with its translations."""

    infos: tuple[Info, ...]
    form: AlertForm

    @property
    def level(self) -> str:
        return parameter(self.infos[0], LEVEL)

    @property
    def areas(self) -> dict[object, Area]:
        return {_key(each): each for each in areas_in(self.infos)}

    @property
    def strength(self) -> tuple[int, int]:
        """Of the priority, and of the action."""
        priority, action = self.form.priority, self.form.action
        return (
            len(PRIORITIES) - PRIORITIES.index(priority) if priority else 0,
            ACTION_STRENGTH[action] if action else -1,
        )

    @property
    def meaning(self) -> str:
        return f"{self.form.priority or 'no priority'}, {self.form.action.replace('-', ' ') or 'no action'}"

    @property
    def label(self) -> str:
        return f"level {self.level}" if self.level else self.meaning


async def continued(draft: Draft, cache: BulletinCache, database: Database, profile: Profile) -> Draft:
    """The draft with earlier corrections. One that follows no alert is returned as it is."""
    chain = await database.read(_chain, draft.alert)
    if not chain:
        return draft
    read = None
    for _, key in chain:
        earlier = (await cache.get(key)).draft if key else None
        # A bulletin that judged no risk was drafted from the alert before it.
        if earlier and earlier.priority not in (None, "Low"):
            read = earlier.alert
            break
        if earlier and not read:
            read = earlier.alert
    return await asyncio.to_thread(with_corrections, draft, read, chain[0][0], profile)


def _chain(connection: Connection, alert: Alert) -> list[tuple[Alert, str | None]]:
    """The alerts that it follows, newest first, each with the key of its bulletin."""
    chain: list[tuple[Alert, str | None]] = []
    unsent = {each.identifier: own for own, each in links.open_from_bulletins(connection)}
    while alert.references and len(chain) < _LONGEST_CHAIN:
        identifier = alert.references[-1].identifier
        stored = views.alerts_named(connection, [identifier])
        heads = list(drafts.of_alerts(connection, [each.key for each in stored]).values())
        earlier = drafts.get(connection, heads[0].key) if heads else unsent.get(identifier)
        if not earlier:
            break
        alert = read_document(earlier.cap).alerts[0]
        chain.append((alert, earlier.bulletin_key))
    return chain


def with_corrections(draft: Draft, read: Alert | None, sent: Alert, profile: Profile) -> Draft:
    """`read` is the reader's own draft of the bulletin that became `sent`, or None if people wrote it all."""
    notes = list[Note]()
    if (hazard := _corrected_hazard(draft, sent, profile)) and draft.hazard:
        notes.append(_kept(f"the hazard {hazard}, where the bulletin reads as {draft.hazard}"))
        draft = replace(draft, alert=_renamed(draft.alert, hazard, profile), hazard=hazard)
        read = read and _renamed(read, hazard, profile)
    alert = draft.alert
    if draft.action == "all-clear":
        return draft
    was_read, was_sent = _parts(read, profile) if read else [], _parts(sent, profile)
    as_read = _parts(alert, profile)
    parts = []
    for part in as_read:
        before, corrected = _at_level(was_read, part.level), _at_level(was_sent, part.level)
        parts.append(_with_meaning(part, before, corrected, alert, profile, notes) if corrected else part)
    if all(note.code != "from-earlier-alert" for note in draft.notes):
        cleared = {each.value for each in draft.evidence if each.field == "cleared"}
        parts = _with_areas(parts, was_read, was_sent, cleared, notes)
    for number, part in enumerate(parts):
        if corrected := _at_level(was_sent, part.level):
            parts[number] = _with_words(part, _at_level(was_read, part.level), corrected, profile, notes)
    notes += _undone(parts, as_read, was_read, was_sent)
    alert = replace(alert, infos=tuple(info for part in parts for info in part.infos))
    if (sent.scope, sent.restriction, sent.addresses) != (alert.scope, alert.restriction, alert.addresses):
        alert = replace(alert, scope=sent.scope, restriction=sent.restriction, addresses=sent.addresses)
        notes.append(_kept(f"the scope {sent.scope}"))
    # The changes name the places that end.
    own = (each for each in draft.notes if each.code != "area-dropped")
    return replace(draft, alert=alert, notes=(*_changes(was_sent, parts), *own, *notes))


def _corrected_hazard(draft: Draft, sent: Alert, profile: Profile) -> Hazard | None:
    """The hazard that people chose last time, if this bulletin reads as the one that they changed."""
    if not sent.infos or parameter(sent.infos[0], HAZARD_READ) != draft.hazard:
        return None
    return form_of(sent, sent.infos[:1], profile).hazard or None


def _renamed(alert: Alert, hazard: Hazard, profile: Profile) -> Alert:
    infos = []
    for info in alert.infos:
        form = form_of(alert, [info], profile)
        new = with_hazard(info, form.hazard or None, hazard, profile)
        new = replace(new, headline=info.headline.replace(info.event, new.event, 1))
        infos.append(with_meaning(new, hazard, form.priority or None, form.action or None, profile))
    return replace(alert, infos=tuple(infos))


def _key(area: Area) -> object:
    if area.polygons or area.circles:
        return area.polygons, area.circles
    return frozenset(each for each in area.geocodes if each.name == area.geocodes[0].name) or area.description


def _parts(alert: Alert, profile: Profile) -> list[_Part]:
    return [_Part(each, form_of(alert, each, profile)) for each in parts_of(alert, profile)]


def _at_level(parts: Sequence[_Part], level: str) -> _Part | None:
    return next((each for each in parts if each.level == level), None)


def _by_area(parts: Sequence[_Part]) -> dict[object, _Part]:
    """The strongest part that holds each area."""
    return {key: part for part in sorted(parts, key=lambda each: each.strength) for key in part.areas}


def _names(areas: Sequence[Area]) -> str:
    return join_names([each.description or "a drawn area" for each in areas])


def _kept(what: str) -> Note:
    return Note("correction-kept", f"kept from the last alert: {what}. Check that it still holds")


def _ask(text: str) -> Note:
    return Note("correction-asked", text)


def _with_meaning(
    part: _Part, before: _Part | None, corrected: _Part, alert: Alert, profile: Profile, notes: list[Note]
) -> _Part:
    """A corrected priority or action stays while the bulletin reads as it did, or rises but stays below."""
    if corrected.meaning in (part.meaning, before and before.meaning):
        return part
    chosen = {}
    for index, name in enumerate(("priority", "action")):
        old, new, own = (getattr(each.form, name) if each else "" for each in (before, part, corrected))
        has_fallen = before and part.strength < before.strength
        has_risen = not before or part.strength > before.strength
        is_stronger = corrected.strength[index] >= part.strength[index]
        if own and own != old and not has_fallen and (is_stronger or (new == old and not has_risen)):
            chosen[name] = own
    form = replace(part.form, **chosen)
    infos = part.infos
    if form.priority and "priority" in chosen:
        infos = tuple(graded(each, form.priority, profile) for each in infos)
    if chosen:
        hazard, priority, action = form.hazard or None, form.priority or None, form.action or None
        infos = tuple(with_meaning(each, hazard, priority, action, profile) for each in infos)
    new_part = _Part(infos, form_of(alert, infos, profile))
    at = f" at {part.label}" if part.level else ""
    if new_part.meaning != part.meaning:
        notes.append(_kept(f"{new_part.meaning}{at}, where the bulletin reads as {part.meaning}"))
    else:
        text = f"the last alert was corrected to {corrected.meaning}{at}, but this bulletin reads as"
        notes.append(_ask(f"{text} {part.meaning}. Choose the priority and action"))
    return new_part


def _with_areas(
    parts: list[_Part],
    was_read: Sequence[_Part],
    was_sent: Sequence[_Part],
    cleared: Collection[str],
    notes: list[Note],
) -> list[_Part]:
    """Ground that people added or raised stays so. None that the bulletin warns is taken out unasked."""
    read, sent, now = _by_area(was_read), _by_area(was_sent), _by_area(parts)
    areas = [part.areas for part in parts]
    kept = []
    for key, old in sent.items():
        area = old.areas[key]
        home = _at_level(parts, old.level) or (parts[0] if len(parts) == 1 and not old.level else None)
        is_added = key not in read and key not in now and not {c.value for c in area.geocodes} & {*cleared}
        is_raised = key in read and key in now and read[key].level == now[key].level != old.level
        if home and (is_added or (is_raised and home.strength > now[key].strength)):
            for own in areas:
                own.pop(key, None)
            areas[parts.index(home)][key] = area
            kept.append(area)
        elif is_added:
            text = f"{_names([area])} was added at {old.label}, which this bulletin does not have"
            notes.append(_ask(f"{text}. Add it again if it is still at risk"))
    if kept:
        notes.append(_kept(f"{_names(kept)}, as added or raised there"))
    if removed := [part.areas[key] for key, part in now.items() if key in read and key not in sent]:
        text = f"{_names(removed)} was taken out of the last alert, and this bulletin names it again"
        notes.append(_ask(f"{text}. Take it out again, or leave it"))
    return [
        replace(part, infos=tuple(replace(info, areas=tuple(own.values())) for info in part.infos))
        for part, own in zip(parts, areas, strict=True)
        if own or not part.areas
    ]


def _with_words(
    part: _Part, before: _Part | None, corrected: _Part, profile: Profile, notes: list[Note]
) -> _Part:
    """People's words stay only beside the action that they were written for."""
    first = part.infos[0]
    own_language = language_of(first)
    blocks = {language_of(each): each for each in part.infos}
    is_same_action = part.form.action == corrected.form.action
    is_same_ground = part.areas.keys() == corrected.areas.keys()
    for written in corrected.infos:
        language = language_of(written)
        words, new = corrected.form.words[language], part.form.words.get(language, Words())
        old = before.form.words.get(language, Words()) if before else Words()
        edited = [
            name
            for name in _WORD_FIELDS
            if getattr(words, name) not in (getattr(old, name), getattr(new, name))
        ]
        # A headline or description gives places and amounts, so the bulletin's own must be unchanged.
        source_then = before.form.words.get(own_language, Words()) if before else Words()
        source_now = part.form.words[own_language]
        kept = {
            name: getattr(words, name)
            for name in edited
            if is_same_action
            and (is_same_ground or name == "instruction")
            and (language != own_language or getattr(source_then, name) == getattr(source_now, name))
        }
        book = find_book(language, profile.phrase_books)
        tongue = (book.name if book else language) + (f" {part.label}" if part.level else "")
        if kept:
            blank = replace(
                first, language=written.language, event=written.event, **dict.fromkeys(_WORD_FIELDS, "")
            )
            blocks[language] = replace(blocks.get(language, blank), **kept)
            notes.append(_kept(f"the {tongue} {' and '.join(kept)}"))
        for name in edited:
            if name not in kept and (said := getattr(words, name)):
                text = f"the last alert's {tongue} {name} was not kept, as the warning has changed"
                notes.append(_ask(f"{text}. Write it anew: {quoted(said, 300)}"))
    return replace(part, infos=tuple(blocks.values()))


def _undone(
    parts: Sequence[_Part],
    as_read: Sequence[_Part],
    was_read: Sequence[_Part],
    was_sent: Sequence[_Part],
) -> list[Note]:
    """Places that people moved to another part, which the bulletin puts back."""
    read, now, final = _by_area(was_read), _by_area(as_read), _by_area(parts)
    moved = defaultdict(list)
    for key, old in _by_area(was_sent).items():
        if key in read and key in now and read[key].label == now[key].label:
            was_moved = old is not _at_level(was_sent, read[key].level)
            if was_moved and old.label != final[key].label:
                moved[old.label, final[key].label].append(old.areas[key])
    return [
        _ask(f"{_names(areas)} was moved to {old} last time, and is at {new} here. Choose which holds")
        for (old, new), areas in moved.items()
    ]


def _changes(was_sent: Sequence[_Part], parts: Sequence[_Part]) -> list[Note]:
    before, after = _by_area(was_sent), _by_area(parts)
    changes: dict[tuple[int, str], list[Area]] = defaultdict(list)
    for key, part in after.items():
        if key not in before:
            changes[1, f"new at {part.label}"].append(part.areas[key])
        elif (old := _grade(before[key], part)) != (new := _grade(part, before[key])):
            order, word = (0, "rose") if new > old else (2, "fell")
            changes[order, f"{word} from {before[key].label} to {part.label}"].append(part.areas[key])
    for key, part in before.items():
        if key not in after:
            changes[3, "ended"].append(part.areas[key])
    lines = [f"{what}: {_names(areas)}" for (_, what), areas in sorted(changes.items(), key=lambda e: e[0])]
    return [Note("series-change", each) for each in lines or ["no place has changed since the last alert"]]


def _grade(part: _Part, other: _Part) -> tuple[int, ...]:
    """The issuer's numbers decide where both have one, since two levels may share a priority."""
    return (int(part.level),) if part.level.isdecimal() and other.level.isdecimal() else part.strength
