"""Finds the earlier alerts that a bulletin updates. In doubt, none: an Update supersedes them."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from difflib import SequenceMatcher

from broker.base.notes import Note
from broker.bulletin.parameters import HAZARD_READ, parameter
from broker.bulletin.patterns import pattern
from broker.bulletin.places import code_of
from broker.bulletin.reading import BulletinReading
from broker.cap.model import Alert, Info, is_drill, is_for_the_public
from broker.geo.globe import GEOD
from broker.profile.hazards import hazard_of
from broker.profile.model import Profile

LONGEST_GAP = timedelta(days=3)
# Revised solutions of one earthquake differ by less than this.
SAME_ORIGIN = timedelta(minutes=3)
SAME_EPICENTRE_KM = 300
FASTEST_STORM_KMH = 80


def find_earlier(
    reading: BulletinReading, earlier: Sequence[Alert], profile: Profile, now: datetime, *, by_level: bool
) -> tuple[list[Alert], list[Note]]:
    """The alerts on this bulletin's event, oldest first. `by_level` is for a table of places by level."""
    alerts = [
        alert
        for alert in sorted(earlier, key=lambda each: each.sent)
        if is_for_the_public(alert.status) and is_drill(alert.status) == bool(reading.drill)
    ]
    cancelled = {
        each.identifier for alert in alerts if alert.msg_type == "Cancel" for each in alert.references
    }
    same, notes = [], []
    for alert in alerts:
        if alert.msg_type not in ("Alert", "Update") or alert.identifier in cancelled or not alert.infos:
            continue
        info = alert.infos[0]
        if now - alert.sent > LONGEST_GAP or not _same_event(reading, info, profile, by_level):
            continue
        if not _same_issuer(reading, info):
            text = (
                f"{alert.identifier} is on the same event but from {info.sender_name}, so it is left standing"
            )
            notes.append(Note("related-alert", text))
        elif _is_older(reading, info):
            text = (
                f"{alert.identifier} comes from a later bulletin than this one, which should not be released"
            )
            return [], [Note("out-of-order", text)]
        else:
            same.append(alert)
    return same, notes


def _same_event(reading: BulletinReading, info: Info, profile: Profile, by_level: bool) -> bool:
    hazard = reading.hazard.value if reading.hazard else None
    was_renamed = parameter(info, HAZARD_READ) == hazard
    hazards = {hazard, hazard if was_renamed else hazard_of(info, profile).hazard}
    if len(hazards) > 1 and hazards != {"earthquake", "tsunami"}:
        return False
    if reading.storm and (name := parameter(info, "StormName")):
        if name.casefold() == reading.storm.value.casefold():
            return True
        # A depression known by its number, such as "Three", gets a name later.
        if not pattern("numbered_storm").fullmatch(name):
            return False
    elif reading.storm and re.search(
        rf"(?i)\b{re.escape(reading.storm.value)}\b", f"{info.event} {info.headline}"
    ):
        return True
    origin, earlier_origin = reading.time("origin"), _time(info, "EventOriginTime")
    apart_km = _apart_km(reading, info)
    if origin and earlier_origin:
        return abs(origin - earlier_origin) <= SAME_ORIGIN and (apart_km or 0) <= SAME_EPICENTRE_KM
    if len(hazards) > 1:
        return False
    issued, earlier_issued = reading.time("issued"), _time(info, "BulletinIssued")
    gap = abs(issued - earlier_issued) if issued and earlier_issued else timedelta(hours=6)
    drift_km = FASTEST_STORM_KMH * gap / timedelta(hours=1) if "tropical-cyclone" in hazards else 0
    if gap > LONGEST_GAP or (apart_km or 0) > SAME_EPICENTRE_KM + drift_km:
        return False
    # Nothing names the event, so the series must go on, or end. Two rivers may flood at once.
    number = parameter(info, "BulletinNumber")
    is_one_series = reading.issuer and info.sender_name and hazards.isdisjoint(("flood", "flash-flood"))
    if is_one_series and by_level and parameter(info, "WarningLevel"):
        return True  # Each such table gives all the places that are warned.
    places = {code_of(each.value) for each in reading.risk.places + reading.risk.cleared}
    earlier_places = {code.value for area in info.areas for code in area.geocodes}
    if not (places or earlier_places):
        # Stretches of coast and seas have no code.
        places = {each.value for each in reading.risk.unplaced}
        earlier_places = {area.description for area in info.areas} & places
    if places and earlier_places and places.isdisjoint(earlier_places) and apart_km is None:
        return False
    if reading.number and number.isdecimal():
        return reading.number.value > int(number) or (reading.number.value > 1 and gap < timedelta(days=1))
    ends = reading.risk.level is not None and reading.risk.level.value == "all-clear"
    goes_on = earlier_places <= places or bool(is_one_series and earlier_places & places)
    return ends or bool(reading.risk.cleared) or (bool(earlier_places) and goes_on)


def _same_issuer(reading: BulletinReading, info: Info) -> bool:
    if not (reading.issuer and info.sender_name and parameter(info, "BulletinIssued")):
        return True
    ours, theirs = reading.issuer.value.casefold(), info.sender_name.casefold()[:200]
    return ours in theirs or theirs in ours or SequenceMatcher(None, ours, theirs).ratio() > 0.9


def _is_older(reading: BulletinReading, info: Info) -> bool:
    issued, earlier_issued = reading.time("issued"), _time(info, "BulletinIssued")
    if issued and earlier_issued and issued != earlier_issued:
        return issued < earlier_issued
    number = parameter(info, "BulletinNumber")
    return bool(reading.number and number.isdecimal() and reading.number.value < int(number))


def _time(info: Info, name: str) -> datetime | None:
    try:
        time = datetime.fromisoformat(parameter(info, name))
    except ValueError:
        return None
    return time if time.tzinfo else None


def _apart_km(reading: BulletinReading, info: Info) -> float | None:
    try:
        lat, lon = map(float, parameter(info, "EventLocation").split(","))
    except ValueError:
        return None
    if not reading.position:
        return None
    return float(GEOD.inv(lon, lat, *reading.position.value[::-1])[2]) / 1000
