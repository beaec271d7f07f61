"""A draft's areas as a person handles them: places picked from a list, shapes drawn, and names typed."""

import math
from collections.abc import Iterable

from broker.base.errors import InputError
from broker.cap.model import Area, Circle, NamedValue, Point
from broker.geo.places import gazetteer
from broker.geo.places.lookup import lookup_for
from broker.geo.places.pack import UNNAMED_KIND
from broker.geo.places.place import Place, PlaceSettings

MOST_RADIUS_KM = 2500
# A level with more places than fit in this, such as villages, is typed and not listed.
_MOST_LISTED = 2000
_WORLD = (-180.0, -90.0, 180.0, 90.0)
_NO_SETTINGS = PlaceSettings()


def pickable(country: str | None, settings: PlaceSettings = _NO_SETTINGS) -> dict[str, Place]:
    """A country's divisions by name, the whole of it, and then the smaller places of its packs."""
    whole = gazetteer.country(country) if country else None
    if whole is None:
        return {}
    places = [*sorted(gazetteer.divisions(whole.id), key=lambda place: place.name), whole]
    lookup = lookup_for(whole.id, settings)
    for pack in lookup.country_packs:
        for level in pack.kinds:
            if len(places) + pack.count(level) > _MOST_LISTED:
                break
            official = filter(lookup.is_only_in_pack, pack.places_in(_WORLD, level))
            places += sorted(official, key=lambda place: place.name)
    return {place.id: place for place in places}


def subdivisions(country: str | None, settings: PlaceSettings) -> dict[str, list[Place]]:
    """By the id of each of the gazetteer's divisions, the places of a pack that it is cut into."""
    children: dict[str, list[Place]] = {}
    for place in pickable(country, settings).values():
        if ":" in place.id and place.parent and ":" not in place.parent.id:
            children.setdefault(place.parent.id, []).append(place)
    return children


def area_of(place: Place) -> Area:
    if place.kind == "country":
        return Area(description=place.name, geocodes=(NamedValue("ISO 3166-1", place.id),))
    scheme, _, code = place.id.rpartition(":")
    if scheme:
        # For a reader without the codes, the description must not pass for the district of that name.
        name = f"{place.name} {place.kind}".removesuffix(f" {UNNAMED_KIND}")
        description = f"{name} in {place.parent.name}" if place.parent else name
        return Area(description=description, geocodes=(NamedValue(scheme, code),))
    is_coded = gazetteer.by_code(place.id) == place
    return Area(description=place.name, geocodes=(NamedValue("ISO 3166-2", place.id),) if is_coded else ())


def picked(area: Area, places: dict[str, Place]) -> str | None:
    """The id of the listed place that is exactly this area, if any."""
    if area.polygons or area.circles or len(area.geocodes) > 1:
        return None
    if not area.geocodes:
        return next(
            (id for id, each in places.items() if each.name == area.description and ":" not in id), None
        )
    [code] = area.geocodes
    id = code.value if code.name.startswith("ISO 3166") else f"{code.name}:{code.value}"
    return id if id in places else None


def country_of(areas: Iterable[Area]) -> str | None:
    """The country of the first ISO 3166 geocode. The editor lists its places if the profile has none."""
    codes = (code.value for area in areas for code in area.geocodes if code.name.startswith("ISO 3166"))
    return next((place.country for place in map(gazetteer.by_code, codes) if place), None)


def drawn(name: str, lines: str) -> tuple[Area, ...]:
    """Each line is a circle, "lat,lon km", or the corners of a polygon, "lat,lon lat,lon lat,lon"."""
    polygons, circles = [], []
    for line in filter(str.strip, lines.splitlines()):
        words = line.replace(", ", ",").split()
        try:
            if len(words) == 2 and 0 < float(words[1]) <= MOST_RADIUS_KM:
                circles.append(Circle(*_point(words[0]), float(words[1])))
            elif len(set(corners := [_point(each) for each in words])) >= 3:
                polygons.append((*corners, *([] if corners[0] == corners[-1] else corners[:1])))
            else:
                raise ValueError(line)
        except ValueError:
            remedy = f"Give 7.3,81.8 25 for a circle of up to {MOST_RADIUS_KM} km, or three or more corners."
            raise InputError(f"the shape {line[:60]!r} cannot be read", remedy) from None
    area = Area(description=name, polygons=tuple(polygons), circles=tuple(circles))
    return (area,) if polygons or circles else ()


def lines_of(area: Area) -> str:
    """An area's shapes, as `drawn` reads them."""
    rings = (ring[:-1] if ring[:1] == ring[-1:] else ring for ring in area.polygons)
    polygons = (" ".join(f"{lat:.10g},{lon:.10g}" for lat, lon in ring) for ring in rings)
    circles = (f"{each.lat:.10g},{each.lon:.10g} {each.radius_km:.10g}" for each in area.circles)
    return "\n".join([*polygons, *circles])


def _point(text: str) -> Point:
    lat, lon = map(float, text.split(","))
    if not (math.fabs(lat) <= 90 and math.fabs(lon) <= 180):
        raise ValueError(text)
    return lat, lon
