"""A draft's areas: the places that the bulletin puts at risk, and notes on what a person must decide."""

from msgspec import structs

from broker.base.notes import Note
from broker.bulletin.levels.finder import PlaceFinder
from broker.bulletin.patterns import pattern
from broker.bulletin.position import distance_km, point_shape
from broker.bulletin.reading import BulletinReading, as_text
from broker.bulletin.risk import WARNING_LEVELS
from broker.bulletin.wording import COAST_OF, join_names
from broker.cap.model import Area, Circle, NamedValue
from broker.geo.places import gazetteer
from broker.geo.places.place import Place
from broker.geo.places.placing import place_area
from broker.profile.model import Profile
from broker.profile.vocabulary import Hazard

MOST_NAMES = 8
MOST_TRIED = 40
_FROM_THE_SEA: tuple[Hazard, ...] = ("tsunami", "storm-surge", "high-waves")


def areas_of(reading: BulletinReading, profile: Profile) -> tuple[tuple[Area, ...], list[Note]]:
    risk = reading.risk
    if reading.outlines:
        # The names are of whole counties and states; the warning is only for the outline.
        names = [each.value for each in risk.unplaced[:1]] + [each.value.name for each in risk.places]
        rings = tuple(dict.fromkeys(each.value for each in reading.outlines))
        return (Area(description=", ".join(names) or "The outlined area", polygons=rings),), []
    places = [each.value for each in risk.places]
    areas, notes = [], []
    if risk.radius_km and reading.position and risk.level and risk.level.value in WARNING_LEVELS:
        # "Within 300 km of the epicentre along the coasts of Indonesia" is that circle, not all Indonesia.
        bounds = [s for s in risk.statements if pattern("radius").search(reading.text, s.start, s.end)]
        limited = [each.value for each in risk.places if any(s.start <= each.start < s.end for s in bounds)]
        centre = "storm's centre" if reading.storm or reading.track else "epicentre"
        words = f"within {as_text(risk.radius_km.value)} km of the {centre}"
        description = f"{join_names([each.name for each in limited])} {words}".strip()
        circle = Circle(*reading.position.value, risk.radius_km.value)
        areas.append(Area(description=description, circles=(circle,)))
        places = [each for each in places if each not in limited]
    coasts = _coasts(reading) if profile.country else set()
    areas += [_area(each, profile, is_coast=each.id in coasts) for each in places]
    if unplaced := list(dict.fromkeys(each.value for each in risk.unplaced)):
        areas += [Area(description=each) for each in unplaced]
    if unplaced := unplaced[MOST_TRIED:] + [
        name for name in unplaced[:MOST_TRIED] if not _is_placed(name, profile)
    ]:
        text = (
            f"also at risk, but not placed: {_some(unplaced)}. Pick or draw that ground, or remove the area"
        )
        notes.append(Note("place-unknown", text))
    if risk.unjudged:
        named = _some([each.value.name for each in risk.unjudged])
        notes.append(Note("place-unjudged", f"also named, and left out: {named}. Check what is said of each"))
    if risk.mixed:
        notes.append(
            Note("levels-differ", "the places have different levels; the draft gives all the strongest")
        )
    if risk.abroad:
        notes.append(
            Note(
                "places-abroad", f"at risk abroad, and left out: {_some([e.value.name for e in risk.abroad])}"
            )
        )
    return tuple(areas), notes


def no_area_note(reading: BulletinReading, profile: Profile) -> Note:
    """What a monitor needs in order to choose an area, or to decide that none is needed."""
    text = "the bulletin names no place at risk here, so pick or draw the area if it is to be sent"
    if reading.position:
        country = profile.country or gazetteer.country_near(point_shape(reading.position.value))[0]
        name = place.name if (place := gazetteer.country(country)) else country
        gap_km = distance_km(reading.position.value, country)
        text += f". Its position, which is not an area at risk, is {gap_km:.0f} km from {name}"
        if track := [distance_km(each.value, country) for each in reading.track[:20]]:
            text += f", and the nearest forecast position {min(track):.0f} km"
    if mentioned := [
        each.value.name for each in reading.mentions if profile.country in (None, each.value.country)
    ]:
        text += f". It mentions {_some(mentioned)}"
    return Note("no-area", text)


def _coasts(reading: BulletinReading) -> set[str]:
    """The places of which only the coast is at risk. A tsunami never threatens a whole country."""
    hazard, risk = reading.hazard.value if reading.hazard else None, reading.risk
    if hazard not in _FROM_THE_SEA:
        return set()
    coastal = [
        each
        for each in risk.statements
        if (each.table_wave_m or pattern("coast_word").search(reading.text, *each.sentence))
        and not pattern("on_land").search(reading.text, *each.sentence)
    ]
    return {
        place.value.id
        for place in risk.places
        if (place.value.kind == "country" and hazard == "tsunami")
        or any(each.start <= place.start < each.end for each in coastal)
    }


def _is_placed(description: str, profile: Profile) -> bool:
    return not place_area(Area(description=description), profile.country, profile.places).problem


def _area(place: Place, profile: Profile, *, is_coast: bool) -> Area:
    if place.kind == "country":
        area = Area(description=place.name, geocodes=(NamedValue("ISO 3166-1", place.country),))
    else:
        area = PlaceFinder(profile.country, profile.places).area_of(place)
        # One code is enough, and lets the editor list the place.
        area = structs.replace(area, geocodes=area.geocodes[:1])
    return structs.replace(area, description=COAST_OF + area.description) if is_coast else area


def _some(names: list[str]) -> str:
    names = list(dict.fromkeys(names))
    return join_names(
        names[:MOST_NAMES] + ([f"{len(names) - MOST_NAMES} more"] if names[MOST_NAMES:] else [])
    )
