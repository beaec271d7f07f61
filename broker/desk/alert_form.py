"""The editor's form, and the CAP alert behind it.

Only what a person changes is changed, so an issuer's own CAP loses nothing by passing through.
An alert that says different things of different areas has several parts, edited one at a time.
"""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from broker.base.errors import InputError
from broker.bulletin.parameters import HAZARD_READ, parameter
from broker.cap.model import Alert, Area, Certainty, Info, NamedValue, Reference, Scope, Severity, Urgency
from broker.desk import areas
from broker.profile.areas import AreaResolver
from broker.profile.blocks import group_translations, language_of
from broker.profile.guidance import action_for, response_for
from broker.profile.hazards import category_of, hazard_of
from broker.profile.interpret import is_false_alert
from broker.profile.model import Profile
from broker.profile.priority import priority_of
from broker.profile.vocabulary import ACTIONS, HAZARDS, PRIORITIES, Action, Hazard, Priority
from broker.text.book import find_book, need_book

# These parameters override CAP's own fields, so they are dropped when those fields are edited.
_OVERRIDES = ("ews:hazard", "ews:priority", "ews:action")
_FALSE_ALERT = "ews:false-alert"
NO_EVENT = "Unknown"
_EDITABLE_CHARACTERS = 4000


class Words(Struct, frozen=True, kw_only=True):
    headline: str = ""
    description: str = ""
    instruction: str = ""


class SavedShape(Struct, frozen=True, kw_only=True):
    name: str = ""
    # Empty if it has too many corners to edit.
    lines: str = ""


class AlertForm(Struct, frozen=True, kw_only=True):
    """Times are local, as a browser's time field gives them. An empty choice has yet to be made."""

    scope: Scope = "Public"
    # Who may see it, if it is not Public.
    audience: str = ""
    note: str = ""
    false_alert: bool = False
    # The identifiers of the alerts that it ends.
    replaces: tuple[str, ...] = ()

    hazard: Hazard | Literal[""] = ""
    priority: Priority | Literal[""] = ""
    urgency: Urgency = "Unknown"
    severity: Severity = "Unknown"
    certainty: Certainty = "Unknown"
    action: Action | Literal[""] = ""
    onset: str = ""
    expires: str = ""
    sender_name: str = ""
    web: str = ""
    # One "name = value" a line.
    facts: str = ""
    # By language.
    words: dict[str, Words] = {}

    # The country whose places are listed.
    country: str = ""
    places: tuple[str, ...] = ()
    # The indices of the areas to keep that are not picked places.
    kept: tuple[int, ...] = ()
    # Those of them that are drawn, by the same index.
    shapes: dict[int, SavedShape] = {}
    named: str = ""
    drawn: str = ""
    drawn_name: str = ""


def parts_of(alert: Alert, profile: Profile) -> list[tuple[Info, ...]]:
    """The info blocks, grouped so that translations of one block are together."""
    return [tuple(each.infos.values()) for each in group_translations(alert, profile, AreaResolver(profile))]


def areas_in(part: Sequence[Info]) -> tuple[Area, ...]:
    return next((info.areas for info in part if info.areas), ())


def local_time(time: datetime | None, profile: Profile, *, seconds: bool = False) -> str:
    try:
        return time.astimezone(profile.zone or UTC).isoformat()[: 19 if seconds else 16] if time else ""
    except OverflowError:
        return "9999-12-30T00:00"


def read_time(text: str, profile: Profile) -> datetime | None:
    try:
        time = datetime.fromisoformat(text) if text else None
        if time and not 1900 < time.year < 9000:
            raise ValueError(text)
    except ValueError:
        raise InputError(f"{text[:40]!r} is not a time", "Write it as 2026-11-25T05:30.") from None
    return time and time.replace(tzinfo=time.tzinfo or profile.zone or UTC, microsecond=0)


def form_of(alert: Alert, part: Sequence[Info], profile: Profile, country: str = "") -> AlertForm:
    form = AlertForm(
        scope=alert.scope,
        audience=alert.addresses if alert.scope == "Private" else alert.restriction,
        note=alert.note,
        false_alert=is_false_alert(alert),
        replaces=tuple(dict.fromkeys(each.identifier for each in alert.references)),
    )
    if not part:
        return form
    first, part_areas = part[0], areas_in(part)
    country = profile.country or country or areas.country_of(part_areas) or ""
    places = areas.pickable(country, profile.places)
    ids = [areas.picked(area, places) for area in part_areas]
    written = {
        language_of(info): Words(
            headline=tidy(info.headline, one_line=True),
            description=tidy(info.description),
            instruction=tidy(info.instruction),
        )
        for info in part
    }
    hazard, priority, action = _meaning(first, profile)
    return replace(
        form,
        hazard=hazard,
        priority=priority,
        urgency=first.urgency,
        severity=first.severity,
        certainty=first.certainty,
        action=action,
        onset=local_time(first.onset, profile),
        expires=local_time(first.expires, profile),
        sender_name=tidy(first.sender_name, one_line=True),
        web=first.web,
        facts="\n".join(f"{each.name} = {tidy(each.value, one_line=True)}".strip() for each in _facts(first)),
        words=written | {each: Words() for each in profile.languages if each not in written},
        country=country,
        places=tuple(dict.fromkeys(filter(None, ids))),
        kept=tuple(number for number, id in enumerate(ids) if not id),
        shapes={n: _saved_shape(area) for n, area in enumerate(part_areas) if area.polygons or area.circles},
    )


def _saved_shape(area: Area) -> SavedShape:
    lines = areas.lines_of(area)
    name = tidy(area.description, one_line=True)
    return SavedShape(name=name, lines=lines if len(lines) <= _EDITABLE_CHARACTERS else "")


def tidy(text: str, *, one_line: bool = False) -> str:
    """Normalises white space as a browser does, so that an untouched field compares equal."""
    return " ".join(text.split()) if one_line else "\n".join(map(str.strip, text.strip().splitlines()))


def edited(
    alert: Alert, number: int, new: AlertForm, profile: Profile, citable: Mapping[str, Reference]
) -> Alert:
    """The alert with the form's changes to one part. `citable` are other alerts that it may replace."""
    parts = parts_of(alert, profile)
    if number and number >= len(parts):
        raise InputError("the draft has no such part", "Load the page again.")
    part = parts[number] if parts and alert.msg_type != "Cancel" else ()
    old = form_of(alert, part, profile, new.country)
    alert = _edited_head(alert, old, new, citable)
    if not part:
        return alert
    parts[number] = _edited_part(part, old, new, profile)
    if parts[number] == part:
        return alert
    return replace(alert, infos=tuple(info for each in parts for info in each))


def with_meaning(
    info: Info, hazard: Hazard | None, priority: Priority | None, action: Action | None, profile: Profile
) -> Info:
    """Sets the hazard, priority and action: in CAP's own fields if possible, else in `ews:` parameters."""
    info = replace(info, parameters=_facts(info), response_types=(response_for(action),) if action else ())
    implied = priority_of(info.urgency, info.severity, info.certainty, profile)
    overrides = []
    if hazard and hazard_of(info, profile).hazard != hazard:
        overrides.append(NamedValue("ews:hazard", hazard))
    if priority and priority != implied:
        overrides.append(NamedValue("ews:priority", priority))
    if action and action != action_for(hazard or "other", info.response_types, priority or implied, profile):
        overrides.append(NamedValue("ews:action", action))
    return replace(info, parameters=info.parameters + tuple(overrides))


def named_for(info: Info, hazard: Hazard, profile: Profile) -> Info:
    book = find_book(language_of(info), profile.phrase_books) or need_book("en", profile.phrase_books)
    return replace(
        info, event=book.best(f"hazard.{hazard}"), categories=(category_of(hazard),), event_codes=()
    )


def with_hazard(info: Info, old: Hazard | None, new: Hazard, profile: Profile) -> Info:
    """One from a bulletin keeps what it was read as, so that the next of the series still finds it."""
    read = parameter(info, HAZARD_READ) or old
    facts = tuple(each for each in info.parameters if each.name != HAZARD_READ)
    if read and read != new and any(each.name in ("BulletinNumber", "BulletinIssued") for each in facts):
        facts += (NamedValue(HAZARD_READ, read),)
    return named_for(replace(info, parameters=facts), new, profile)


def graded(info: Info, priority: Priority, profile: Profile) -> Info:
    row = profile.priorities[priority]
    return replace(info, urgency=row.urgency, severity=row.severity, certainty=row.certainty)


def _meaning(
    info: Info, profile: Profile
) -> tuple[Hazard | Literal[""], Priority | Literal[""], Action | Literal[""]]:
    said = {each.name.casefold(): each.value.casefold() for each in reversed(info.parameters)}
    hazard = next((each for each in HAZARDS if each == said.get("ews:hazard")), None)
    priority = next((each for each in PRIORITIES if each.casefold() == said.get("ews:priority")), None)
    action = next((each for each in ACTIONS if each == said.get("ews:action")), None)
    if not hazard and info.event != NO_EVENT:
        hazard = hazard_of(info, profile).hazard
    if not priority and _grades(info) != ("Unknown",) * 3:
        priority = priority_of(info.urgency, info.severity, info.certainty, profile)
    if not action and info.response_types:
        action = action_for(hazard or "other", info.response_types, priority or "Low", profile)
    return hazard or "", priority or "", action or ""


def _grades(of: Info | AlertForm) -> tuple[str, str, str]:
    return of.urgency, of.severity, of.certainty


def _facts(info: Info) -> tuple[NamedValue, ...]:
    return tuple(each for each in info.parameters if each.name.casefold() not in _OVERRIDES)


def _edited_head(alert: Alert, old: AlertForm, new: AlertForm, citable: Mapping[str, Reference]) -> Alert:
    if (new.scope, new.audience) != (old.scope, old.audience):
        restriction, addresses = (new.audience * (new.scope == each) for each in ("Restricted", "Private"))
        alert = replace(alert, scope=new.scope, restriction=restriction, addresses=addresses)
    if new.note != tidy(old.note, one_line=True):
        alert = replace(alert, note=new.note)
    if alert.msg_type == "Cancel":
        codes = tuple(code for code in alert.codes if code.casefold() != _FALSE_ALERT)
        is_changed = new.false_alert != old.false_alert
        return replace(alert, codes=codes + (_FALSE_ALERT,) * new.false_alert) if is_changed else alert
    if set(new.replaces) == set(old.replaces):
        return alert
    added = [each for each in new.replaces if each not in old.replaces]
    if gone := [each for each in added if each not in citable]:
        raise InputError(f"alert {gone[0][:100]!r} is no longer in force", "Untick it under Replaces.")
    references = [each for each in alert.references if each.identifier in new.replaces]
    references += [citable[each] for each in added]
    return replace(alert, references=tuple(references), msg_type="Update" if references else "Alert")


def _edited_part(part: Sequence[Info], old: AlertForm, new: AlertForm, profile: Profile) -> tuple[Info, ...]:
    blocks = {language_of(info): info for info in part}
    infos = []
    for language, before in old.words.items():
        words = new.words.get(language, before)
        info = blocks.get(language)
        if info is None and words != Words():
            info = replace(part[0], language=language, resources=(), areas=areas_in(part))
            info = named_for(info, old.hazard, profile) if old.hazard else info
        if info is not None and words != before:
            info = replace(
                info, headline=words.headline, description=words.description, instruction=words.instruction
            )
        if info is not None:
            infos.append(_edited_info(info, old, new, profile))
    if (part_areas := _edited_areas(areas_in(part), old, new, profile)) != areas_in(part):
        infos = [replace(info, areas=part_areas) for info in infos]
    return tuple(infos)


def _edited_info(info: Info, old: AlertForm, new: AlertForm, profile: Profile) -> Info:
    if new.onset != old.onset:
        info = replace(info, onset=read_time(new.onset, profile))
    if new.expires != old.expires:
        info = replace(info, expires=read_time(new.expires, profile))
    if (new.sender_name, new.web) != (old.sender_name, old.web):
        info = replace(info, sender_name=new.sender_name, web=new.web)
    if new.facts != old.facts:
        overrides = tuple(each for each in info.parameters if each not in _facts(info))
        info = replace(info, parameters=_read_facts(new.facts) + overrides)
    priority = new.priority or None
    if _grades(new) != _grades(old):
        # Other systems read urgency, severity and certainty, so those decide the priority.
        info = replace(info, urgency=new.urgency, severity=new.severity, certainty=new.certainty)
        if not priority or _grades(graded(info, priority, profile)) != _grades(info):
            priority = None
    elif priority and priority != old.priority:
        info = graded(info, priority, profile)
    elif (new.hazard, new.action) == (old.hazard, old.action):
        return info
    if new.hazard and new.hazard != old.hazard:
        info = with_hazard(info, old.hazard or None, new.hazard, profile)
    return with_meaning(info, new.hazard or old.hazard or None, priority, new.action or None, profile)


def _read_facts(text: str) -> tuple[NamedValue, ...]:
    facts = []
    for line in filter(None, text.splitlines()):
        name, equals, value = map(str.strip, line.partition("="))
        if not (name and equals) or name.casefold() in _OVERRIDES:
            remedy = "Write each as Name = value. Hazard, priority and action have their own fields."
            raise InputError(f"the fact {line[:60]!r} cannot be used", remedy)
        facts.append(NamedValue(name, value))
    return tuple(facts)


def _edited_areas(
    part_areas: tuple[Area, ...], old: AlertForm, new: AlertForm, profile: Profile
) -> tuple[Area, ...]:
    places = areas.pickable(old.country, profile.places)
    if unknown := [id for id in new.places if id not in places]:
        raise InputError(f"there is no place {unknown[0][:40]!r} here", "Pick from the list.")
    staying = [
        _redrawn(area, old.shapes.get(number), new.shapes.get(number))
        for number, area in enumerate(part_areas)
        if number in new.kept or areas.picked(area, places) in new.places
    ]
    return (
        *staying,
        *(areas.area_of(places[id]) for id in dict.fromkeys(new.places) if id not in old.places),
        *(Area(description=name.strip()) for name in new.named.split(";") if name.strip()),
        *areas.drawn(new.drawn_name, new.drawn),
    )


def _redrawn(area: Area, old: SavedShape | None, new: SavedShape | None) -> Area:
    if not old or not new:
        return area
    if new.name != old.name:
        area = replace(area, description=new.name)
    if new.lines == old.lines:
        return area
    if not (drawn := areas.drawn("", new.lines)):
        raise InputError(f"“{new.name or 'Drawn area'}” has no shape left", "To remove it, untick it.")
    return replace(area, polygons=drawn[0].polygons, circles=drawn[0].circles)
