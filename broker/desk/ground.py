"""The ground that an alert warns, and how that of one alert differs from another's.

Shapes are compared, never names, so it makes no difference how an area is written.
"""

from collections.abc import Iterable, Sequence

import shapely
from msgspec import Struct
from msgspec.structs import replace
from shapely.geometry.base import BaseGeometry

from broker.cap.model import Alert
from broker.desk import areas
from broker.desk.alert_form import areas_in, form_of, parts_of
from broker.geo.maps.nearby import titled
from broker.geo.places import gazetteer
from broker.geo.places.lookup import PlaceLookup, lookup_for
from broker.geo.places.place import Place
from broker.geo.shape import Shape
from broker.profile.areas import AreaResolver
from broker.profile.model import Profile
from broker.profile.vocabulary import Hazard

# About 200 m. Outlines that differ by less are the same border, drawn twice.
_SLIVER_DEG = 0.002
# A division counts as whole if this much of it is taken.
_WHOLE_SHARE = 0.95
# The gazetteer's outlines, by which divisions are found, may lie this far from a pack's.
_OUTLINE_ERROR_DEG = 0.1


class Ground(Struct, frozen=True, kw_only=True):
    """One part of an alert. Named places have no margin here, so that neighbours do not overlap."""

    hazard: Hazard
    is_all_clear: bool
    # None if none of it can be placed.
    shape: Shape | None
    # Those that it names which are smaller than the gazetteer's divisions.
    small_places: tuple[Place, ...] = ()


class GroundChange(Struct, frozen=True, kw_only=True):
    """In words, such as "Galle" or "part of Matara"."""

    added: Sequence[str] = ()
    dropped: Sequence[str] = ()


def exact_lookup(country: str | None, profile: Profile) -> PlaceLookup:
    """The best outlines that the profile has, with no margin."""
    return lookup_for(country, replace(profile.places, margin_km=0.0))


def grounds_of(alert: Alert, profile: Profile) -> list[Ground]:
    lookup = exact_lookup(profile.country, profile)
    resolver = AreaResolver(replace(profile, places=lookup.settings))
    grounds = []
    for part in parts_of(alert, profile) if alert.msg_type != "Cancel" else ():
        form = form_of(alert, part, profile)
        hazard = form.hazard or "other"
        area = resolver.resolve(areas_in(part), hazard)
        small = tuple(filter(lookup.is_only_in_pack, area.places or area.named_places))
        shape = area.shape
        if shape and area.places and all(e.kind == "coast" and len(e.along) == 1 for e in area.places):
            # A coast's own margin reaches into the sea and the neighbours.
            land = Shape.union([lookup.shape(each.along[0]) for each in area.places])
            shape = Shape.of(shape.geometry.intersection(land.geometry))
        is_all_clear = form.action == "all-clear"
        grounds.append(Ground(hazard=hazard, is_all_clear=is_all_clear, shape=shape, small_places=small))
    return grounds


def overlap(ours: Iterable[Ground], theirs: Sequence[Ground], *, any_hazard: bool = False) -> bool:
    """Whether `theirs` warns of one of our hazards, or of any, on some of our ground."""
    return any(
        _is_ground(one.shape.geometry.intersection(other.shape.geometry))
        for one in ours
        for other in theirs
        if (any_hazard or one.hazard == other.hazard) and not other.is_all_clear and one.shape and other.shape
    )


def position_of(place: Shape, grounds: Sequence[Ground]) -> str:
    """Whether a place is "inside", "partly inside" or "outside"."""
    area = _union(grounds, {each.hazard for each in grounds})
    if area.covers(place.geometry):
        return "inside"
    if not _is_ground(place.geometry.intersection(area)):
        return "outside"
    return "partly inside" if _is_ground(place.geometry.difference(area)) else "inside"


def shares_of_divisions(shape: Shape | None, country: str | None, profile: Profile) -> dict[str, bool]:
    """By id, the divisions that a shape takes some of, and whether it takes each whole.

    Of a division that it takes in part, the subdivisions are given too.
    """
    if not shape or not country:
        return {}
    lookup = exact_lookup(country, profile)
    shares = {place.id: is_whole for place, is_whole in _divisions(shape, lookup)}
    children = areas.subdivisions(country, profile.places)
    smaller = [each for id, is_whole in shares.items() if not is_whole for each in children.get(id, ())]
    return shares | {place.id: is_whole for place, is_whole in _taken(shape, smaller, lookup)}


def change_of(before: Sequence[Ground], after: Sequence[Ground], profile: Profile) -> GroundChange:
    before, warned = ([each for each in grounds if not each.is_all_clear] for grounds in (before, after))
    return GroundChange(
        added=_named_beyond(warned, before, profile), dropped=_named_beyond(before, after, profile)
    )


def _beyond(ours: Sequence[Ground], theirs: Sequence[Ground]) -> BaseGeometry:
    """Our ground that they lack, hazard by hazard. A hazard that only they have may be ours, renamed."""
    hazards = {each.hazard for each in ours}
    others = {each.hazard for each in theirs}
    pieces = []
    for hazard in hazards:
        standing_for = {hazard} if hazard in others else others - hazards
        pieces.append(_union(ours, {hazard}).difference(_union(theirs, standing_for)))
    return shapely.union_all(pieces)


def _union(grounds: Iterable[Ground], hazards: set[Hazard]) -> BaseGeometry:
    return shapely.union_all(
        [each.shape.geometry for each in grounds if each.shape and each.hazard in hazards]
    )


def _is_ground(geometry: BaseGeometry) -> bool:
    return not geometry.buffer(-_SLIVER_DEG).is_empty


def _named_beyond(ours: Sequence[Ground], theirs: Sequence[Ground], profile: Profile) -> list[str]:
    """By the small places that we name, and the rest by its divisions."""
    if not _is_ground(geometry := _beyond(ours, theirs)):
        return []
    shape = Shape.of(geometry)
    lookup = exact_lookup(profile.country or gazetteer.country_near(shape)[0], profile)
    named = {place.id: place for each in ours for place in each.small_places}.values()
    small = [place for place, is_whole in _taken(shape, named, lookup) if is_whole]
    rest = geometry.difference(shapely.union_all([lookup.shape(each).geometry for each in small]))
    taken = _divisions(Shape.of(rest), lookup) if _is_ground(rest) else []
    names = sorted((not is_whole, place.name) for place, is_whole in taken)
    names[:0] = sorted((False, titled(each)) for each in small)
    return ["part of " * is_part + name for is_part, name in names] or ["an area at sea or abroad"]


def _divisions(shape: Shape, lookup: PlaceLookup) -> list[tuple[Place, bool]]:
    around = shape.geometry.convex_hull.buffer(_OUTLINE_ERROR_DEG) if lookup.packs else shape.geometry
    return _taken(shape, gazetteer.places_touching(Shape.of(around), lookup.code or ""), lookup)


def _taken(shape: Shape, places: Iterable[Place], lookup: PlaceLookup) -> list[tuple[Place, bool]]:
    """Those that it takes some of, each with whether it takes it whole."""
    # A shape no larger than a sliver, such as a small circle, counts wherever it lies.
    is_small, taken = not _is_ground(shape.geometry), []
    for place in places:
        outline = lookup.shape(place).geometry
        shared = outline.intersection(shape.geometry)
        is_whole = shared.area >= _WHOLE_SHARE * outline.area
        if is_whole or _is_ground(shared) or (is_small and not shared.is_empty):
            taken.append((place, is_whole))
    return taken
