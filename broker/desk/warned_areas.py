"""Where a warning is, as the receiver page needs it: named, by division, and as an outline for a phone."""

import shapely
from msgspec import Struct

from broker.desk import ground
from broker.geo.places import gazetteer
from broker.geo.shape import Shape
from broker.profile.model import Profile
from broker.profile.warning import HazardWarning
from broker.result import ConvertedWarning
from broker.text.book import find_book, need_book
from broker.text.places import AreaNaming, PlaceForms
from broker.text.required_parts import advice_forms

# An outline is simplified to its length divided by this, and never by more than about 500 m.
_DETAIL, _ROUGHEST_DEG = 1000, 0.005


class WarnedArea(Struct, frozen=True, kw_only=True):
    # By language, and under "" for any other.
    names: dict[str, list[str]]
    # The action as worded for its hazard, if it has such a wording.
    advice: dict[str, str]
    # The ids of the divisions that it touches, and of those among them that it takes whole.
    touched: list[str]
    whole: list[str]
    # False if some of it could not be placed, so that nowhere can be called safe.
    is_known: bool


def warned_area(converted: ConvertedWarning, profile: Profile, languages: list[str]) -> WarnedArea:
    warning = converted.warning
    naming = AreaNaming(warning)
    places = warning.places or naming.divisions or naming.nearest
    english = need_book("en", profile.phrase_books)
    books = {each: find_book(each, profile.phrase_books) or english for each in ("", *languages)}

    def names(language: str) -> list[str]:
        if any(place.along for place in warning.places):
            forms = PlaceForms(warning, books[language], language, (), (), naming)
            return [next(forms.best_first()).rstrip(".。")]
        own = warning.wording[language].areas if language in warning.wording and not warning.places else ()
        known = [place.names.get(language, place.name) for place in places]
        return list(filter(None, own)) or known or converted.area_names()

    shares = ground.shares_of_divisions(_without_margin(warning, profile), warning.country, profile)
    return WarnedArea(
        names={language: names(language) for language in books},
        advice={language: next(iter(advice_forms(book, warning)), "") for language, book in books.items()},
        touched=list(shares),
        whole=[id for id, is_whole in shares.items() if is_whole],
        is_known=bool(warning.shape) and not warning.partly_placed,
    )


def rings_of(warning: HazardWarning) -> list[list[list[float]]]:
    """Its outline's rings, as longitude and latitude. It is widened first, so that it leaves nobody out."""
    if not warning.shape:
        return []
    geometry = warning.shape.geometry
    tolerance_deg = max(min(geometry.length / _DETAIL, _ROUGHEST_DEG), 0.0001)
    rough = geometry.buffer(1.5 * tolerance_deg, quad_segs=2).simplify(tolerance_deg)
    rings = shapely.get_rings(shapely.get_parts(rough))
    return [shapely.get_coordinates(ring).round(5).tolist() for ring in rings]


def _without_margin(warning: HazardWarning, profile: Profile) -> Shape | None:
    """The margin round a district would count its neighbours as warned."""
    named, lookup = warning.places or warning.named_places, ground.exact_lookup(warning.country, profile)
    listed = [each for each in named if each.id in gazetteer.places(each.country) or lookup.pack_of(each)]
    if not listed or len(listed) < len(named):
        return warning.shape
    return Shape.union([*map(lookup.shape, listed), *filter(None, [warning.drawn_shape])])
