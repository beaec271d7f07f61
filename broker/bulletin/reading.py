"""All that is read from a bulletin's text. What the text does not give stays None."""

import re
from collections.abc import Iterator
from datetime import datetime

from msgspec import Struct, structs

from broker.base.notes import Note
from broker.bulletin import heading
from broker.bulletin.arrivals import Arrival, find_arrivals, for_country
from broker.bulletin.exclusions import apply_exclusions
from broker.bulletin.layout import reflow, without_keys
from broker.bulletin.mail import Bulletin
from broker.bulletin.measures import find_measure, find_measures
from broker.bulletin.patterns import Evidence, Extracted, before, blank_out, pattern, tables
from broker.bulletin.places import code_of
from broker.bulletin.position import find_outlines, find_position, find_track
from broker.bulletin.risk import WARNING_LEVELS, Risk, assess, subjects_of
from broker.bulletin.scope import narrow
from broker.bulletin.statements import Statement, find_statements
from broker.bulletin.times import Role, Times, find_times
from broker.cap.model import Point, Ring, Status
from broker.geo.places import gazetteer
from broker.geo.places.place import Mention, Place, PlaceSettings
from broker.geo.places.placing import find_mentions
from broker.profile.bulletins import Level
from broker.profile.model import Profile
from broker.profile.vocabulary import Hazard
from broker.profile.words import fold

MOST_COUNTRIES = 3
_SEISMIC: tuple[Hazard, ...] = ("earthquake", "tsunami")
_COLOUR_LEVELS: dict[str, Level] = {
    "red": "warning",
    "amber": "advisory",
    "orange": "advisory",
    "yellow": "watch",
}
_MEASURE_FIELDS = {
    "magnitude": "magnitude",
    "depth": "depth_km",
    "wind": "wind_kmh",
    "gust": "gust_kmh",
    "pressure": "pressure_hpa",
    "category": "category",
}


class BulletinReading(Struct, frozen=True, kw_only=True):
    text: str
    hazard: Extracted[Hazard] | None
    drill: Extracted[Status] | None
    issuer: Extracted[str] | None
    number: Extracted[int] | None
    storm: Extracted[str] | None
    position: Extracted[Point] | None
    track: tuple[Extracted[Point], ...]
    outlines: tuple[Extracted[Ring], ...]
    times: dict[Role, Extracted[datetime]]
    # magnitude, depth_km, wind_kmh, gust_kmh, pressure_hpa, category, wave_m, rain_mm, river_m
    measures: dict[str, Extracted[float]]
    statements: tuple[Statement, ...]
    mentions: tuple[Extracted[Place], ...]
    # Of a tsunami, in the countries that the draft is for.
    arrivals: tuple[Arrival, ...]
    risk: Risk
    notes: tuple[Note, ...]

    def measure(self, name: str) -> float | None:
        return self.measures[name].value if name in self.measures else None

    def time(self, role: Role) -> datetime | None:
        return self.times[role].value if role in self.times else None

    def evidence(self) -> Iterator[Evidence]:
        single = {
            "hazard": self.hazard,
            "status": self.drill,
            "issuer": self.issuer,
            "number": self.number,
            "storm": self.storm,
            "position": self.position,
            "level": self.risk.level,
            "action": self.risk.order,
            "radius_km": self.risk.radius_km,
        }
        for field, found in [*single.items(), *self.times.items(), *self.measures.items()]:
            if found is not None:
                yield Evidence(field, as_text(found.value), found.start, found.end)
        for place in self.risk.places:
            yield Evidence("place", place.value.id, place.start, place.end)
        for place in self.risk.cleared:
            yield Evidence("cleared", code_of(place.value), place.start, place.end)
        for name in self.risk.unplaced:
            yield Evidence("unplaced", name.value, name.start, name.end)
        for outline in self.outlines:
            yield Evidence("outline", " ".join(map(as_text, outline.value)), outline.start, outline.end)


def as_text(value: object) -> str:
    if isinstance(value, tuple):
        return ",".join(map(as_text, value))
    if isinstance(value, float):
        return f"{value:.4f}".rstrip("0").rstrip(".")
    return value.isoformat() if isinstance(value, datetime) else str(value)


def read_bulletin(bulletin: Bulletin, profile: Profile, now: datetime) -> BulletinReading:
    text = reflow(bulletin.text[: bulletin.history_start])
    mentions = _mentions(text, blank_out("issuer", text), profile)
    text = without_keys(text, mentions)
    # "Tsunami Warning Centre" is no tsunami warning, and "Sri Lanka Met Department" no place at risk.
    unsigned = blank_out("issuer", text)
    old = pattern("reply_places").match(text) if bulletin.history_start else None
    if old and (own := tuple(each for each in mentions if each.start > old.end())):
        # A reply's subject still names the places of the mail that it answers.
        mentions, unsigned = own, unsigned[: old.start(1)].ljust(old.end()) + unsigned[old.end() :]
    hazard = heading.find_hazard(unsigned, profile)
    for_aircraft = pattern("aviation").search(text)
    statements = [] if for_aircraft else find_statements(unsigned)
    position = find_position(text)
    exclusions = apply_exclusions(unsigned, subjects_of(unsigned, statements, mentions))
    statements = list(exclusions.named)
    risk = assess(unsigned, exclusions.named, mentions, profile.country)
    if hazard and hazard.value == "earthquake" and risk.level and risk.level.value in WARNING_LEVELS:
        # Tsunami centres head their first message "earthquake bulletin".
        waves = (
            pattern("tsunami", "hazards").search(unsigned, s.start, s.end) for s in risk.statements if s.warns
        )
        if wave := next(filter(None, waves), None):
            hazard = Extracted("tsunami", *wave.span())
    kind = hazard.value if hazard else None
    risk, notes = narrow(unsigned, risk, exclusions.named, kind, profile.country)
    risk = _with_colour(risk, heading.find_colour(text), notes)
    times = find_times(text, bulletin.date, now, profile.zone)
    arrivals: tuple[Arrival, ...] = ()
    if kind == "tsunami":
        countries = {profile.country} if profile.country else {each.value.country for each in risk.places}
        issued = times.by_role["issued"].value if "issued" in times.by_role else bulletin.date or now
        arrivals = find_arrivals(text, mentions, countries, issued)
        if home := gazetteer.country(profile.country or ""):
            risk, more = for_country(text, risk, arrivals, position.value if position else None, home)
            notes += more
        if risk.level and risk.level.value in ("all-clear", "no-threat"):
            arrivals = ()
    is_storm = kind == "tropical-cyclone"
    # A report of an earthquake, or of where a storm is, warns nobody until it says who is at risk.
    only_reports = (is_storm and position) or kind == "earthquake" or for_aircraft
    if (
        hazard
        and only_reports
        and not risk.statements
        and (not risk.level or risk.level.value in WARNING_LEVELS)
    ):
        risk = structs.replace(risk, level=Extracted("information", hazard.start, hazard.end))
    calm = any(pattern("tsunami", "hazards").search(text, each.start, each.end) for each in risk.statements)
    if hazard and kind == "earthquake" and calm:
        # "No tsunami threat" does not make the shaking harmless.
        risk = structs.replace(risk, level=Extracted("information", hazard.start, hazard.end), places=())
    wanted = ("magnitude", "depth") if kind in _SEISMIC else ("wind", "gust", "pressure", "category")
    measures = {_MEASURE_FIELDS[name]: found for name in wanted if (found := find_measure(name, text))}
    if height := _wave_height(text, risk, anywhere=kind not in _SEISMIC):
        measures["wave_m"] = height
    if rain := _rain(text, risk):
        measures["rain_mm"] = rain
    if kind not in _SEISMIC and (river := find_measure("river", text)):
        measures["river_m"] = river
    by_role: dict[Role, Extracted[datetime]] = {
        role: each for role, each in times.by_role.items() if role != "onset"
    }
    if kind not in _SEISMIC:
        by_role.pop("origin", None)
    if onset := arrivals[0].time if arrivals else _onset(text, times, risk):
        by_role["onset"] = onset
    # Beside a cancellation, an outline may be that of the warning that has ended.
    is_live = (
        risk.level and risk.level.value in WARNING_LEVELS and all(s.tone != "cleared" for s in statements)
    )
    drill, doubts = heading.find_drill(text)
    return BulletinReading(
        text=text,
        hazard=hazard,
        drill=drill,
        issuer=heading.find_issuer(text),
        number=heading.find_number(text),
        storm=heading.find_storm_name(unsigned) if is_storm else None,
        position=position,
        track=find_track(text) if is_storm else (),
        outlines=find_outlines(text) if is_live and profile.country in (None, "US") else (),
        times=by_role,
        measures=measures,
        statements=tuple(statements),
        mentions=mentions,
        arrivals=arrivals,
        risk=risk,
        notes=(*doubts, *times.notes, *exclusions.notes, *notes),
    )


def _with_colour(risk: Risk, colour: Extracted[str] | None, notes: list[Note]) -> Risk:
    """The bulletin's colour may raise its level. One that contradicts its words is left to a person."""
    if not colour:
        return risk
    meant, said = _COLOUR_LEVELS.get(colour.value), risk.level.value if risk.level else None
    if said and (said in WARNING_LEVELS) != bool(meant):
        text = (
            f"the bulletin's colour is {colour.value}, but its words were read as {said}; check which holds"
        )
        notes.append(Note("colour-doubt", text))
    elif meant and (not said or WARNING_LEVELS.index(meant) < WARNING_LEVELS.index(said)):
        return structs.replace(risk, level=Extracted(meant, colour.start, colour.end))
    return risk


def _mentions(text: str, unsigned: str, profile: Profile) -> tuple[Extracted[Place], ...]:
    """The world's countries, and the divisions of the profile's country and of the bulletin's own."""
    world = find_mentions(text, None, PlaceSettings())
    codes = [code for code in tables()["countries"] if pattern(code, "countries").search(text)]
    if not profile.country:
        codes += [each.place.country for each in world if _is_plain(text, each)]
    for code in [each for each in dict.fromkeys(codes) if each != profile.country][:MOST_COUNTRIES]:
        world += find_mentions(text, code, PlaceSettings())
    world = [each for each in world if _is_plain(text, each)]
    has_own = profile.country or profile.places != PlaceSettings()
    home = find_mentions(text, profile.country, profile.places) if has_own else []
    if profile.country and (country := gazetteer.country(profile.country)):
        home += [Mention(country, *each.span()) for each in pattern("whole_country").finditer(text)]
    found: list[Extracted[Place]] = []
    # Of names that overlap, the longest wins. A name may stand for several places.
    for each in sorted(home + world, key=lambda each: (each.start, -each.end)):
        last = found[-1] if found else None
        alias = last and (last.start, last.end, last.value.country) == (
            each.start,
            each.end,
            each.place.country,
        )
        free = not last or last.end <= each.start or (alias and last.value != each.place)
        # "Island" is also Iceland's own name.
        if (
            free
            and unsigned[each.start] != "_"
            and not pattern("common_noun").fullmatch(text, each.start, each.end)
        ):
            found.append(Extracted(each.place, each.start, each.end))
    return tuple(found)


def _is_plain(text: str, mention: Mention) -> bool:
    """Whether a mention is really a name, and not ordinary words such as "to go" for Togo."""
    written, name = (
        re.findall(r"\w+", fold(each)) for each in (text[mention.start : mention.end], mention.place.name)
    )
    return not text[mention.start].islower() and any(len(word) > 3 or word in name for word in written)


def _wave_height(text: str, risk: Risk, *, anywhere: bool) -> Extracted[float] | None:
    """The highest forecast for the places at risk. A tsunami's height elsewhere says nothing about them."""
    heights = []
    if risk.level and risk.level.value in WARNING_LEVELS:
        for each in risk.statements:
            if each.table_wave_m:
                heights.append(Extracted(each.table_wave_m, each.start, each.end))
            heights += find_measures("wave", text, each.start, each.end)
    return max(heights, key=lambda each: each.value, default=find_measure("wave", text) if anywhere else None)


def _rain(text: str, risk: Risk) -> Extracted[float] | None:
    """The most that is forecast. Rain that has fallen is no part of the warning."""
    amounts = [
        found
        for each in risk.statements
        if each.warns and not pattern("fallen").search(text, each.start, each.end)
        for found in find_measures("rain", text, each.start, each.end)
    ]
    return max(amounts, key=lambda each: each.value, default=None)


def _onset(text: str, times: Times, risk: Risk) -> Extracted[datetime] | None:
    """The first arrival: in a table's row for a place at risk, or in a sentence that warns."""
    if not risk.level or risk.level.value not in WARNING_LEVELS:
        return None
    names = [text[each.start : each.end].lower() for each in risk.places]
    said = times.by_role.get("onset")
    if said and before("time_from", text, said.start, 60):
        return said
    arrivals = []
    for time in times.every:
        row = text[text.rfind("\n", 0, time.start) + 1 : time.start].lower()
        within = [each for each in risk.statements if each.start <= time.start < each.end]
        in_table = (
            "  " in row.strip()
            and any(name in row for name in names)
            and _is_forecast_table(text, time.start)
        )
        is_arrival = time == said and before("time_arrival", text, time.start, 120)
        if in_table or is_arrival or any(each.table_wave_m or time == said for each in within):
            arrivals.append(time)
    return min(arrivals, key=lambda each: each.value, default=None)


def _is_forecast_table(text: str, position: int) -> bool:
    kinds = list(pattern("table_kind").finditer(text, max(0, position - 10_000), position))
    return bool(kinds) and not kinds[-1]["past"]
