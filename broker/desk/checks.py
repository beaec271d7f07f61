"""Checks a draft before it is signed.

Few findings block, since a missed warning is the worst fault. The rest are doubts, which a signer may accept.
"""

import hashlib
import re
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta

from msgspec import Struct

from broker.cap.model import Alert, Area, is_drill, is_for_the_public
from broker.desk import areas, versions
from broker.desk.alert_form import AlertForm, areas_in, form_of, local_time, parts_of, read_time
from broker.desk.situation import Situation
from broker.desk.versions import Version
from broker.geo.places import gazetteer
from broker.geo.places.placing import find_mentions
from broker.outputs.base import OutputConfig
from broker.profile.areas import AreaResolver
from broker.profile.guidance import suits
from broker.profile.hazards import all_named, recognise, test_wording
from broker.profile.model import Profile
from broker.result import Result
from broker.service.config.model import CONSOLE
from broker.store.drafts import StoredDraft
from broker.store.records import BulletinHead, StoredAlert
from broker.text.book import find_book

_PLACEHOLDER = re.compile(r"\[\[[^\]]{0,80}\]?\]?|\{\{[^}]{0,80}\}\}")
_LIKE_A_PLACEHOLDER = re.compile(
    r"\[[^\W\d][^\[\]]{3,40}\]|\{\w[^{}]{0,40}\}|<[A-Z][A-Z _]{2,30}>"
    r"|\b(?:X{3,}|TB[ACD]|TODO|HH:MM)\b|_{3,}|\?{3,}"
)
_YEAR = re.compile(
    r"(?i)\b(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.? "
    r"(?:\d\d?,? )?((?:19|20)\d\d)\b(?! ?(?:utc|z|h))"
)
_MACHINE_TIME = re.compile(r"(\d{4}-\d\d-\d\d)T(\d\d:\d\d):\d\d([+-]\d\d:\d\d)")
_UNPLACED = re.compile(r"""\barea (['"])(.*?)\1: """)
_SOON = timedelta(minutes=10)
_OLD_DRAFT = timedelta(hours=1)
_JUST_NOW = timedelta(minutes=30)
_PLACES_NAMED = 10
_SHAPES_CHECKED = 20
# Notes of the converter's that mean: our texts say one thing, and the published CAP another.
_AREA_DOUBTS = ("huge-circle", "place-spelling")
_LONG_LIFE = timedelta(days=7)
# Notes from the reading of a bulletin that no edit can resolve.
_BULLETIN_DOUBTS = (
    "page-unread",
    "picture-unread",
    "struck-text",
    "levels-doubt",
    "area-widened",
    "table-remark",
    "text-unused",
    "no-level-in-force",
    "drill-doubt",
    "all-clear-assumed",
    "stale-bulletin",
    "out-of-order",
    "attachment-unread",
    "mail-cut",
    "subject-only",
    "history-unread",
    "history-drafted",
    "charset-guessed",
    "zone-doubt",
    "correction-kept",
    "correction-asked",
    "colour-doubt",
    "arrival-doubt",
    "arrival-passed",
    "validity-unread",
    "table-unread",
    "list-unread",
    "place-unjudged",
    "place-upstream",
    "exception-unread",
    "levels-differ",
    "unreadable",
)


class Finding(Struct, frozen=True):
    text: str
    # The form field in which to mend it.
    field: str = ""
    blocks: bool = False

    @property
    def id(self) -> str:
        return hashlib.sha256(self.text.encode(errors="replace")).hexdigest()[:8]


class DraftContext(Struct, frozen=True, kw_only=True):
    """The inputs of the checks."""

    draft: StoredDraft
    # With the edits that are not yet saved.
    alert: Alert
    profile: Profile
    now: datetime
    cited: Sequence[StoredAlert] = ()
    situation: Situation = Situation()
    # The saved ones, oldest first.
    versions: Sequence[Version] = ()
    # CAP's `sender`, as it will go out.
    sender: str = ""
    bulletin: BulletinHead | None = None
    outputs: Sequence[OutputConfig] = ()
    # None if it has not been converted.
    result: Result | None = None


def findings(context: DraftContext) -> list[Finding]:
    """Those that block come first."""
    alert, profile = context.alert, context.profile
    found = [*_status(context), *_sender(context), *_chain(context), *_times(context), *_reach(context)]
    parts = parts_of(alert, profile) if alert.msg_type != "Cancel" else []
    saved = [versions.forms_of(each.alert, profile) for each in context.versions] if parts else []
    for number, part in enumerate(parts, 1):
        form = form_of(alert, part, profile)
        history = [forms[number - 1] for forms in saved if len(forms) == len(parts)] + [form]
        own = [*_choices(form), *_words(form, context), *_edits(history, context)]
        own += _shapes(areas_in(part), form, context)
        if not areas_in(part):
            own.append(Finding("It has no area. Pick places or draw on the map.", "area", blocks=True))
        lead = f"Part {number}: " if len(parts) > 1 else ""
        found += [Finding(lead + each.text, "" if lead else each.field, each.blocks) for each in own]
    if context.result and not any(each.field == "area" and each.blocks for each in found):
        found += _conversion(context.result, is_cancel=alert.msg_type == "Cancel")
    found += _text_losses(context)
    found += [Finding(sentence(text)) for code, text in context.draft.notes if code in _BULLETIN_DOUBTS]
    return sorted(dict.fromkeys(found), key=lambda each: not each.blocks)


def remarks(draft: StoredDraft) -> list[str]:
    """The other notes from the reading of its bulletin."""
    return [sentence(text) for code, text in draft.notes if code not in _BULLETIN_DOUBTS]


def matching_outputs(
    alert: Alert, result: Result | None, outputs: Sequence[OutputConfig]
) -> list[OutputConfig]:
    """The outputs whose filters it passes, leaving aside their areas."""
    warnings = [each.warning for each in result.warnings] if result else []
    return [
        each
        for each in outputs
        if alert.status in each.statuses
        and alert.scope in each.scopes
        and (not each.sources or CONSOLE in each.sources)
        and (
            not warnings
            or any(
                w.hazard in (each.hazards or [w.hazard]) and w.priority in (each.priorities or [w.priority])
                for w in warnings
            )
        )
    ]


def sentence(text: str) -> str:
    text = _MACHINE_TIME.sub(r"\1 \2 (UTC\3)", text)
    return f"{text[:1].upper()}{text[1:].rstrip('.')}{'.' * (not text.endswith('?'))}"


def _status(context: DraftContext) -> Iterator[Finding]:
    alert, was = context.alert, context.draft.first_status
    if not is_for_the_public(alert.status):
        yield Finding(f"Its status is {alert.status}, which goes nowhere.", "status", blocks=True)
    elif not is_drill(alert.status) and is_drill(was):
        yield Finding(f"It began as {was} and was changed to a REAL warning.", "status")
    elif is_drill(alert.status) and not is_drill(was):
        yield Finding("It began as a REAL warning and was changed to a drill.", "status")
    for real in context.situation.real:
        yield Finding(f"The REAL “{real.headline}” is in force there. People may take that for a drill too.")
    for info in () if is_drill(alert.status) else alert.infos:
        if said := test_wording(f"{info.event} {info.headline}", f"{info.description} {info.instruction}"):
            yield Finding(f"It will go out as REAL, but its words say “{said}”.", "words")


def _sender(context: DraftContext) -> Iterator[Finding]:
    if context.sender.endswith(".invalid") and not is_drill(context.alert.status):
        remedy = "An admin sets the centre's own address as sender under [console]."
        yield Finding(f"It will go out from the placeholder {context.sender}. {remedy}")
    verdict = (context.bulletin and context.bulletin.sender_verdict) or {}
    if verdict.get("allowed") is False:
        yield Finding("The bulletin's sender is not on the allow-list. Make sure that it is genuine.")
    if verdict.get("dkim") == "failed":
        yield Finding("The bulletin failed its DKIM check, so it may be forged or altered.")


def _chain(context: DraftContext) -> Iterator[Finding]:
    alert, situation = context.alert, context.situation
    keys = {each.key for each in context.cited}
    unseen = [each for each in situation.replaced if each.key not in keys]
    # Our Update would undo what it does not know of. A Cancel, or an issuer's Update, means the whole chain.
    is_ours = alert.msg_type == "Update" and not context.draft.relayed
    for later in unseen:
        text = f"“{later.headline}” has gone out since this was begun, and this would end it."
        remedy = " Read it. Then tick it under Replaces, or discard this."
        yield Finding(text + remedy * is_ours, "replaces", blocks=is_ours)
    if dropped := situation.change.dropped:
        more = f" and {len(dropped) - _PLACES_NAMED} more" * (len(dropped) > _PLACES_NAMED)
        names = ", ".join(dropped[:_PLACES_NAMED]) + more
        yield Finding(f"This drops {names}. The warning ends for whoever is left out.")
    before = " ".join(info.description for old in situation.replaced_alerts for info in old.infos)
    # New words may well name a place in order to say that it is safe.
    kept = [each for info in alert.infos for each in versions.sentences(info.description) if each in before]
    if named := [
        name for name in dropped if any(re.search(rf"\b{re.escape(name)}\b", each) for each in kept)
    ]:
        yield Finding(f"The description still names {', '.join(named[:_PLACES_NAMED])}.", "words")
    for other in situation.left_standing:
        text = f"“{other.headline}” is in force for the same hazard and ground, and will stay in force."
        yield Finding(f"{text} If this takes its place, tick it under Replaces.", "replaces")
    for draft in situation.waiting:
        text = f"“{draft.headline}” is signed for the same hazard and ground, but has not gone out yet."
        yield Finding(f"{text} Settle that one first, or both will be in force.")
    ends_nothing = not situation.replaced and not situation.left_standing
    if ends_nothing and any(each.is_all_clear for each in situation.grounds):
        yield Finding("This is an all clear, but no such warning is in force there.", "action")
    for old in context.cited:
        if old.replaced_by and old.replaced_by not in keys and not situation.replaced:
            yield Finding(f"“{old.headline}”, which this follows, has since been replaced or cancelled.")
        if old.released_at and old.scope != alert.scope:
            text = f"“{old.headline}” was {old.scope} and this is {alert.scope}, so others get it."
            yield Finding(text, "scope")


def _times(context: DraftContext) -> Iterator[Finding]:
    now = context.now
    for info in context.alert.infos if context.alert.msg_type != "Cancel" else ():
        if info.expires and info.expires <= now:
            yield Finding("Its end is in the past. Set a later one.", "expires", blocks=True)
        elif info.expires and info.onset and info.expires <= info.onset:
            yield Finding("It ends before it starts. Correct one of the times.", "expires", blocks=True)
        elif info.expires and info.expires - now < _SOON:
            yield Finding("It ends within ten minutes, so some may never get it.", "expires")
        elif info.expires and info.expires - now > _LONG_LIFE:
            yield Finding("It lasts for more than a week.", "expires")
        if info.onset and _is_over_a_day_ago(info.onset, context):
            yield Finding("Its start is more than a day ago.", "onset")
    if now - context.draft.created_at > _OLD_DRAFT:
        yield Finding("This draft was begun over an hour ago. Check that there is no later news.")


def _is_over_a_day_ago(onset: datetime, context: DraftContext) -> bool:
    return context.now - onset > timedelta(days=1) and not context.alert.references


def _reach(context: DraftContext) -> Iterator[Finding]:
    alert = context.alert
    if alert.scope != "Public" and not (alert.restriction or alert.addresses):
        yield Finding(f"Say who may see a {alert.scope} alert.", "audience")
    # An Update or Cancel also goes wherever its alert went.
    if not alert.references and not matching_outputs(alert, context.result, context.outputs):
        yield Finding(f"No output takes this {alert.status}, {alert.scope} alert, so nobody will be sent it.")


def _choices(form: AlertForm) -> Iterator[Finding]:
    if not form.hazard:
        yield Finding("Choose a hazard.", "hazard", blocks=True)
    if not form.priority:
        yield Finding("Choose a priority.", "priority", blocks=True)
    if form.hazard and form.action and not suits(form.action, form.hazard):
        text = "That action would keep people in the way of the water. Choose another."
        yield Finding(text, "action", blocks=True)


def _words(form: AlertForm, context: DraftContext) -> Iterator[Finding]:
    profile = context.profile
    for words in form.words.values():
        text = f"{words.headline}\n{words.description}\n{words.instruction}"
        if left := _PLACEHOLDER.findall(text):
            yield Finding(f"Fill in or delete {', '.join(left[:5])}.", "words", blocks=True)
        elif like := _LIKE_A_PLACEHOLDER.search(text):
            yield Finding(f"“{like[0]}” looks like a placeholder.", "words")
        # Yesterday's year, since a bulletin may be a few hours old on New Year's Day.
        if past := [
            each for each in _YEAR.findall(text) if int(each) < (context.now - timedelta(days=1)).year
        ]:
            yield Finding(f"The words give a date in {past[0]}.", "words")
        named = recognise(words.headline, profile)
        if form.hazard and named not in (None, "other", "test", form.hazard):
            yield Finding(f"The headline speaks of {named}, but the hazard is {form.hazard}.", "words")
        if form.places and not form.kept and form.country not in form.places:
            mentions = find_mentions(words.headline, form.country, profile.places)
            kinds = {each.place.kind for each in mentions if each.place.id in form.places} or {"district"}
            for place in (each.place for each in mentions):
                if place.kind in kinds and place.id not in form.places:
                    yield Finding(f"The headline names {place.name}, which is not in the area.", "words")


def _edits(history: Sequence[AlertForm], context: DraftContext) -> Iterator[Finding]:
    """What an edit may have left behind or mistyped. `history` ends with the form as it is now."""
    form, profile = history[-1], context.profile
    for field, codes in versions.stale_translations(history):
        books = ((code, find_book(code, profile.phrase_books)) for code in codes)
        names = " and ".join(book.name if book else code for code, book in books)
        yield Finding(f"The {field} was changed, but not in {names}. Change or delete it there too.", "words")
    left = [
        (hazard, text)
        for hazard, text in versions.left_from_other_hazards(history)
        if form.hazard not in all_named(text)
    ]
    if left:
        said = " ".join(text for _, text in left)
        yield Finding(
            f"“{said[:200]}” was written for {left[0][0]}, but the hazard is {form.hazard}.", "words"
        )
    # A start that came with the bulletin or the earlier alert may well be past.
    onset = read_time(form.onset, profile) if form.onset != history[0].onset else None
    if onset and onset < context.draft.created_at - _JUST_NOW and not _is_over_a_day_ago(onset, context):
        meant = local_time(onset.replace(tzinfo=UTC), profile)
        hint = f" Times here are {profile.time_zone} time: {form.onset[11:]} UTC is {meant[11:]}."
        yield Finding("Its start is in the past." + hint * (meant != form.onset), "onset")


def _shapes(part_areas: Sequence[Area], form: AlertForm, context: DraftContext) -> Iterator[Finding]:
    """Each shape by itself, since one that is right would hide one that is not."""
    country, resolver = context.profile.country, AreaResolver(context.profile)
    drawn = [Area(description="", polygons=(ring,)) for area in part_areas for ring in area.polygons]
    drawn += [Area(description="", circles=(circle,)) for area in part_areas for circle in area.circles]
    for area in drawn[:_SHAPES_CHECKED] if country else ():
        placed, name = resolver.resolve((area,), form.hazard or "other"), areas.lines_of(area)[:40]
        if any(note.code == "swapped-coordinates" for note in placed.notes):
            text = f"The shape {name} has longitude before latitude, and would be published so. Swap them."
            yield Finding(text, "area", blocks=not context.draft.relayed)
        elif country and placed.shape and (away_km := gazetteer.distance_km(placed.shape, country)):
            text = f"The shape {name} is {away_km:,.0f} km outside the country, so it warns nobody on land."
            yield Finding(text, "area")


def _text_losses(context: DraftContext) -> Iterator[Finding]:
    """The start, wherever it is lost; and in an SMS, the amount and whatever a monitor has typed.

    Small screens lose something of nearly every bulletin, so a Check for each loss would be passed over.
    """
    first = context.versions[0].alert if context.versions else context.alert
    wanted = {"amount-left-out"}
    for code, field in (("instruction-left-out", "instruction"), ("fact-left-out", "parameters")):
        before, now = ({getattr(info, field) for info in each.infos} for each in (first, context.alert))
        wanted |= {code} if now - before else set()
    for note in context.result.notes if context.result else ():
        loss, _, labels = note.text.partition(": ")
        sms = [each for each in labels.split(", ") if each.startswith("sms ")]
        if note.code == "time-left-out":
            yield Finding(sentence(note.text))
        elif note.code in wanted and sms:
            yield Finding(sentence(f"{loss}: {', '.join(sms)}"))


def _conversion(result: Result, *, is_cancel: bool) -> Iterator[Finding]:
    reason = sentence(result.reason or "")
    yield from (Finding(sentence(each.text), "area") for each in result.notes if each.code in _AREA_DOUBTS)
    for doubt in (each.text for each in result.notes if each.code == "doubt"):
        yield Finding(
            f"{sentence(doubt)} As it is, people are told to follow official instructions.", "words"
        )
    lacks_area = not result.warnings or any(
        each.warning.partly_placed or not each.warning.shape for each in result.warnings
    )
    if result.outcome in ("refused", "skipped"):
        yield Finding(f"It would not be sent. {reason}", blocks=True)
    elif result.outcome == "incomplete" and is_cancel:
        yield Finding(reason)
    elif result.outcome == "incomplete" and lacks_area:
        # The converter's remedies are for whoever keeps the profile.
        names = ", ".join(f"“{each}”" for _, each in _UNPLACED.findall(result.reason or "")[:5])
        text = (
            f"{names} cannot be placed. Pick or draw that ground, and remove the name." if names else reason
        )
        is_placed = any(each.warning.shape for each in result.warnings)
        yield Finding(text + " As it is, only the rest is warned." * is_placed, "area", blocks=not is_placed)
