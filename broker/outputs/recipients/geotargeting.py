"""Which recipients a warning's area reaches. A recipient whose place is in doubt is included."""

import logging
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import cache, cached_property, lru_cache

import numpy as np
import shapely
from msgspec import Struct
from msgspec.structs import replace
from numpy.typing import NDArray

from broker.geo.places import gazetteer
from broker.geo.places.lookup import lookup_for
from broker.geo.places.place import PlaceSettings
from broker.geo.places.placing import find_mentions, place_names
from broker.geo.shape import Shape
from broker.outputs.recipients.packed import PackedList, Rows
from broker.profile.warning import HazardWarning

log = logging.getLogger(__name__)

_NAMES_SHOWN = 10
_MOST_NAMES_SEARCHED = 100
# About 200 km. A position further out than that is taken for a mistake, such as lat and lon swapped.
_OFFSHORE_DEG = 2.0
# About 100 m, the gazetteer's own step: outlines that overlap by less only share a border.
_SLIVER_DEG = 0.001
_WARNINGS_KEPT = 256
_NOBODY, _UNPOSITIONED, _ALL = range(3)

_Mask = NDArray[np.bool_]


class _Outline(Struct, frozen=True):
    # With the margin that makes up for coarse outlines, and without it.
    wide: Shape
    bare: Shape


class _ByIdentity:
    """A warning as a cache's key."""

    def __init__(self, warning: HazardWarning) -> None:
        self.warning = warning

    def __hash__(self) -> int:
        return id(self.warning)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _ByIdentity) and other.warning is self.warning


class Outlines:
    """Place names under one country and one profile's places. It remembers what it has worked out."""

    def __init__(self, country: str | None, settings: PlaceSettings) -> None:
        self.country = country
        self._settings = settings
        self.of_name = cache(self._of_name)
        self.is_mentioned = cache(lambda name: bool(find_mentions(name, country, settings)))
        self.within = cache(self._within)
        self.smallest = cache(_smallest)
        self._covers = lru_cache(_WARNINGS_KEPT)(lambda key: self._cover_of(key.warning))

    @cached_property
    def near_country(self) -> Shape | None:
        if not (place := gazetteer.country(self.country) if self.country else None):
            return None
        return Shape.of(gazetteer.outline(place).geometry.simplify(_OFFSHORE_DEG / 10).buffer(_OFFSHORE_DEG))

    def cover_of(self, warning: HazardWarning) -> Callable[[_Outline], int]:
        """Tells for an outline whether the warning is for `_NOBODY`, the `_UNPOSITIONED` or `_ALL` in it."""
        return self._covers(_ByIdentity(warning))

    def _cover_of(self, warning: HazardWarning) -> Callable[[_Outline], int]:
        named_area = cache(lambda: self._named_area(warning))
        coastal_places = cache(lambda: self._coastal_places(warning))

        @cache
        def cover(outline: _Outline) -> int:
            if warning.shape is None or not warning.shape.geometry.intersects(outline.wide.geometry):
                return _NOBODY
            if (along := coastal_places()) and not _overlap(along.bare, outline.bare):
                return _NOBODY
            if (named := named_area()) is None:
                # A drawn area may take only part of a district, so a recipient's own position decides.
                return _UNPOSITIONED
            return _ALL if _overlap(named, outline.bare) else _NOBODY

        return cover

    def _of_name(self, name: str) -> _Outline | None:
        return self._place([part for part in re.split(r"\s*[;/|]\s*", name) if part])

    def _within(self, name: str, larger: str) -> _Outline | None:
        """A name that several places share, if just one of them lies in the larger place."""
        phrases = lookup_for(self.country, self._settings).names.phrases(name, respell=False)
        return self._place([f"{name}, {larger}"]) if any(len(e.meanings) > 1 for e in phrases) else None

    def _place(self, names: Sequence[str]) -> _Outline | None:
        wide = place_names(names, self.country, self._settings)
        # A village may be spelt nearly like a district far away.
        if wide.problem or wide.shape is None or any(note.code == "place-spelling" for note in wide.notes):
            return None
        bare = place_names(names, self.country, replace(self._settings, margin_km=0.0))
        return _Outline(wide.shape, bare.shape or wide.shape)

    def _coastal_places(self, warning: HazardWarning) -> _Outline | None:
        """For a warning that names the coasts of places: those places. Their neighbours are not warned."""
        if max((len(place.along) for place in warning.places), default=0) != 1:
            return None
        return self._place([each.id for place in warning.places for each in place.along or (place,)])

    def _named_area(self, warning: HazardWarning) -> Shape | None:
        """The places' own outlines, if the area is just those places and a margin."""
        names = [place.id for place in warning.places]
        if warning.partly_placed:
            # A name that is not known must not make the margin round the others count as warned area.
            said = {name for each in warning.wording.values() for name in each.areas}
            names = [name for name in sorted(said) if self._place([name])]
        if not names or warning.shape is None:
            return None
        outline = self._place(names)
        if outline is None:
            return None
        beyond = warning.shape.geometry.difference(outline.wide.geometry).buffer(-_SLIVER_DEG)
        missing = outline.bare.geometry.difference(warning.shape.geometry).buffer(-_SLIVER_DEG)
        return outline.bare if beyond.is_empty and missing.is_empty else None


class Geotargeting:
    """The recipients of a list, located once and grouped by place."""

    def __init__(self, listed: PackedList, outlines: Outlines) -> None:
        self._listed = listed
        self._outlines = outlines
        # Each distinct set of outlines that recipients lie in, and for each row which of them is theirs.
        groups: dict[tuple[_Outline, ...], int] = {}
        numbers = [groups.setdefault(each, len(groups)) for each in self._outlines_by_place()]
        self._groups = list(groups)
        self._group_numbers = np.array(numbers, np.uint32)[listed.place_numbers]
        # Whether their coordinates agree with their country and place. A typo must not exclude anyone.
        self._has_trusted_point: _Mask = ~np.isnan(listed.lat)
        if self._has_trusted_point.any() and outlines.near_country:
            self._has_trusted_point = self._lie_in(outlines.near_country, np.arange(len(listed)))
        self._anywhere = ~self._has_trusted_point
        for number, group in enumerate(self._groups):
            for outline in group:
                members = np.flatnonzero(self._group_numbers == number)
                self._anywhere[members] = False
                self._has_trusted_point[members] &= self._lie_in(outline.wide, members)

    def log_unknown_places(self) -> None:
        listed, lost = self._listed, np.flatnonzero(self._anywhere)
        has_point = ~np.isnan(listed.lat[lost])
        points = np.unique(np.column_stack((listed.lat, listed.lon))[lost[has_point]], axis=0)
        places = (listed.places[each] for each in np.unique(listed.place_numbers[lost[~has_point]]))
        names = list(dict.fromkeys(each[0] for each in places if each))
        if shown := [*names[:_NAMES_SHOWN], *map(tuple, points[:_NAMES_SHOWN].tolist())]:
            log.warning(
                "%d places in a list are not known in %s, so their recipients get every warning: %s. "
                "Give them a district, or check lat and lon.",
                len(names) + len(points),
                self._outlines.country or "any country",
                ", ".join(repr(name)[:40] for name in shown[:_NAMES_SHOWN]),
            )

    def reached(self, warning: HazardWarning, rows: Rows) -> _Mask:
        """For each of these rows, whether the warning is for them."""
        reached: _Mask = self._anywhere[rows]
        if warning.shape is None:
            return reached
        cover = self._outlines.cover_of(warning)
        numbers = self._group_numbers[rows]
        by_group = np.zeros(len(self._groups), np.int8)
        for number in np.flatnonzero(np.bincount(numbers)).tolist():
            by_group[number] = max(map(cover, self._groups[number]), default=_NOBODY)
        covers = by_group[numbers]
        reached |= (covers == _ALL) | ((covers == _UNPOSITIONED) & ~self._has_trusted_point[rows])
        return reached | self._lie_in(warning.shape, rows)

    def _lie_in(self, shape: Shape, rows: Rows) -> _Mask:
        lat, lon = self._listed.lat[rows], self._listed.lon[rows]
        west, south, east, north = shape.geometry.bounds
        inside: _Mask = (lon >= west) & (lon <= east) & (lat >= south) & (lat <= north)
        inside[inside] = shapely.intersects_xy(shape.geometry, lon[inside], lat[inside])
        return inside

    def _outlines_by_place(self) -> list[tuple[_Outline, ...]]:
        listed, outlines = self._listed, self._outlines
        counts: Counter[str] = Counter()
        for names, count in zip(listed.places, np.bincount(listed.place_numbers).tolist(), strict=True):
            for name in names:
                counts[name] += count
        # Looking up a name that is not known is slow, and a list may hold thousands of villages.
        known = {
            name: outline
            for rank, (name, _) in enumerate(counts.most_common())
            if rank < _MOST_NAMES_SEARCHED or outlines.is_mentioned(name)
            if (outline := outlines.of_name(name))
        }

        def of_row(names: tuple[str, ...]) -> Iterator[_Outline | None]:
            for index, name in enumerate(names):
                shared = (outlines.within(name, each) for each in names[index + 1 :] if each in known)
                yield known.get(name) or next(filter(None, shared), None)

        return [outlines.smallest(tuple(filter(None, of_row(names)))) for names in listed.places]


def _smallest(outlines: tuple[_Outline, ...]) -> tuple[_Outline, ...]:
    """The first of a recipient's places, and any larger one that does not hold it: either may be wrong."""
    return *outlines[:1], *(each for each in outlines[1:] if not _overlap(each.bare, outlines[0].bare))


def _overlap(area: Shape, place: Shape) -> bool:
    shared = area.geometry.intersection(place.geometry)
    return area.geometry.covers(place.geometry) or not shared.buffer(-_SLIVER_DEG).is_empty
