"""Wordings of a warning's area, from the fullest to the vaguest. None presents a part as the whole."""

from collections.abc import Iterator, Sequence
from functools import cached_property

from broker.geo.places import gazetteer
from broker.geo.places.coasts import coast_of
from broker.geo.places.place import Place
from broker.geo.shape import Shape
from broker.profile.warning import HazardWarning
from broker.text.book import Book
from broker.text.sentences import one_line

# A list of names up to this long is worth more than the time and the amount; a longer one is not.
_SHORT_LIST_CHARACTERS = 64
# How many names are tried before "and other areas".
_MOST_LEADING_NAMES = 12
# An area further than this from land is not "near" any place.
_NEAR_KM = 100


class AreaNaming:
    """The divisions that a warning's shape touches, looked up at most once for all languages."""

    def __init__(self, warning: HazardWarning) -> None:
        self._warning = warning
        self.partly_placed = warning.partly_placed

    @cached_property
    def divisions(self) -> tuple[Place, ...]:
        """The places that were named, and the divisions that the rest touches; or else the country."""
        warning = self._warning
        # A named place's shape has a margin, which touches neighbours that nobody meant.
        touched = self._touching(warning.drawn_shape if warning.named_places else warning.shape)
        return tuple({place.id: place for place in (*warning.named_places, *touched)}.values())

    @cached_property
    def nearest(self) -> tuple[Place, ...]:
        """For an area at sea, the divisions whose coast is closest."""
        shape = self._warning.shape
        if shape is None or self._warning.country is None or self.divisions:
            return ()
        gap_km = gazetteer.distance_km(shape, self._warning.country)
        return self._touching(shape.buffered(1000 * (gap_km + 5)))[:3] if gap_km <= _NEAR_KM else ()

    def _touching(self, shape: Shape | None) -> tuple[Place, ...]:
        country = self._warning.country
        if shape is None or country is None:
            return ()
        if gazetteer.divisions(country):
            return gazetteer.places_touching(shape, country)
        whole = gazetteer.country(country)
        return (whole,) if whole and gazetteer.distance_km(shape, country) == 0 else ()


class PlaceForms:
    """The wordings of an area in one language. They are computed lazily, since the gazetteer is slow."""

    def __init__(
        self,
        warning: HazardWarning,
        book: Book,
        language: str,
        own_areas: Sequence[str],
        foreign_areas: Sequence[str],
        area_naming: AreaNaming,
    ) -> None:
        self._warning = warning
        self._book = book
        self._language = language
        self._own_areas = own_areas
        self._foreign_areas = foreign_areas
        self._area_naming = area_naming

    def best_first(self) -> Iterator[str]:
        yield from self._named
        yield from self._summaries
        yield from self._vague

    def essential(self) -> Iterator[str]:
        """Short wordings of the area, which get room before the time and the amount."""
        for form in self.whole():
            if len(form) > _SHORT_LIST_CHARACTERS:
                break
            yield form
        yield from sorted(self._vague[: -len(self._book.phrases["place.unnamed"])], key=len)[:2]

    def whole(self) -> Iterator[str]:
        """The shortest wordings that tell readers whether they are in the area."""
        if self._named and len(shortest := min(self._named, key=len)) <= _SHORT_LIST_CHARACTERS:
            yield shortest
        yield from sorted(self._named + self._summaries, key=len)[:4]

    def is_vague(self, form: str) -> bool:
        return form not in self._named and form not in self._summaries

    @cached_property
    def _named(self) -> list[str]:
        """Forms that name the whole area."""
        if self._warning.places:
            forms = self._lists(self._warning.places)
            if any(self._own_areas) and not self._has_local_names(self._warning.places):
                forms = self._area_words(self._own_areas) + forms
        else:
            forms = self._area_words(self._own_areas) if all(self._own_areas) else []
        return self._finish(forms)

    @cached_property
    def _summaries(self) -> list[str]:
        """Wordings that name a larger place containing the area."""
        book = self._book
        if places := self._warning.places:
            parents = _parents(places)
            lists = self._lists(parents) if parents else []
            within = [book.best("place.within", some=self._count(places), places=each) for each in lists]
            return self._finish(
                (within if len(places) > 1 and not any(each.along for each in places) else [])
                + self._parts_of(lists)
            )
        foreign = self._area_words(self._foreign_areas)
        if not (touched := self._area_naming.divisions):
            nearest = self._area_naming.nearest
            near = [book.best("place.near", places=each) for each in self._lists(nearest)] if nearest else []
            if self._area_naming.partly_placed:
                near = [book.best("place.more", places=form) for form in near]
            near[:0] = [
                book.best("style.aside", main=main, aside=each) for main in near[:1] for each in foreign
            ]
            return self._finish(([] if self._named else self._area_words(self._own_areas)) + near + foreign)
        if self._warning.partly_placed and self._warning.named_places and not self._warning.drawn_shape:
            return self._finish(self._partly_named(touched))
        forms = self._parts_of(self._lists(touched))
        if foreign and not self._named and book.letters and book.letters.match("e"):
            # Readers of one Latin script can make out a name in another, and it is the more exact.
            forms.insert(0, book.best("style.aside", main=forms[0], aside=foreign[0]))
        if parents := _parents(touched):
            forms += self._parts_of(self._lists(parents))
        if self._area_naming.partly_placed:
            # Only the issuer's words name what the shape lacks.
            forms = [book.best("place.more", places=form) for form in forms]
            forms[:0] = [book.best("style.aside", main=forms[0], aside=each) for each in foreign]
        return self._finish(forms)

    def _partly_named(self, known: Sequence[Place]) -> list[str]:
        """The known places in the reader's language, then the issuer's words for the others."""
        book, lists = self._book, self._lists(known)
        names = {name.casefold() for place in known for name in (place.name, *place.names.values())}
        areas = self._own_areas if any(self._own_areas) else self._foreign_areas
        rest = self._area_words([area for area in areas if area.casefold() not in names])
        parents = _parents(known)
        short = lists + (self._parts_of(self._lists(parents)) if parents else [])
        whole = [f"{each}; {words}" for words in rest for each in lists]
        return whole + [book.best("place.more", places=each) for each in short]

    @cached_property
    def _vague(self) -> list[str]:
        """Wordings that are true, but do not tell readers whether they are in the area."""
        book, warning = self._book, self._warning
        places = warning.places or self._area_naming.divisions
        names = [self._name(place) for place in places] if warning.places else self._area_names()
        counts = range(min(len(names) - 1, _MOST_LEADING_NAMES), 0, -1)
        some = [book.best("place.more", places=book.listed(names[:n], tersely=True)) for n in counts]
        country = []
        if len({place.country for place in places}) == 1 and places[0].kind != "country":
            whole = gazetteer.country(places[0].country)
            if whole and _are_coasts(places):
                whole = coast_of(whole, "sea" if any(place.kind == "sea" for place in places) else "coast")
            name = self._name(whole) if whole else places[0].country
            if len(warning.places) > 1 and not _are_coasts(places):
                country.append(book.best("place.within", some=self._count(places), places=name))
            country += self._parts_of([name])
        return self._finish(country + some) + book.sentences("place.unnamed")

    def _area_names(self) -> list[str]:
        areas = self._own_areas if any(self._own_areas) else self._foreign_areas
        return [name for area in areas for each in area.split(";") if (name := each.strip())]

    def _area_words(self, areas: Sequence[str]) -> list[str]:
        if not any(areas):
            return []
        book = self._book
        named = [area for area in areas if area]
        words = "; ".join(named) if any("," in area for area in named) else book.listed(named, tersely=True)
        return [words if all(areas) else book.best("place.more", places=words)]

    def _lists(self, places: Sequence[Place]) -> list[str]:
        """The names with their kind ("Ampara and Matara Districts"), then bare."""
        book = self._book
        if any(place.along for place in places):
            return [book.listed(self._with_coasts(places, form), tersely=True) for form in (0, -1)]
        by_kind: dict[str, list[str]] = {}
        for place in places:
            by_kind.setdefault(place.kind, []).append(self._name(place))
        groups = []
        for kind, names in by_kind.items():
            key = f"{'one' if len(names) == 1 else 'several'}.{kind}"
            word = (
                book.best(f"one.{kind}", places="").strip().lower() if f"one.{kind}" in book.phrases else ""
            )
            if key in book.phrases and not (word and any(word in name.lower() for name in names)):
                groups.append(book.best(key, places=book.listed(names)))
            else:
                groups.append(book.listed(names))
        full = book.listed(groups, tersely=True)
        # "Eastern" means nothing without "Province", and a bare "Kegalle" is the district, not its division.
        if any(_is_bearing(each) or _has_parents_name(each) for each in places):
            return [full]
        # Villages share their names, so those of one division are given with it.
        parent = places[0].parent
        located = []
        if parent and ":" in parent.id and all(each.parent == parent for each in places):
            located = [book.best("style.aside", main=full, aside=self._name(parent))]
        return [
            *located,
            full,
            book.listed([name for names in by_kind.values() for name in names], tersely=True),
        ]

    def _with_coasts(self, places: Sequence[Place], form: int) -> list[str]:
        """The whole places, the stretches, and the coasts and seas of places, in this one of their forms."""
        book = self._book
        whole = [place for place in places if not place.along]
        groups = [self._lists(whole)[form]] if whole else []
        for place in places:
            if len(place.along) > 1:
                start, *vias, end = map(self._name, place.along)
                stretch = book.forms("place.stretch", start=start, end=end)[form]
                if vias and form == 0:
                    stretch = book.best("place.stretch_via", start=start, end=end, via=book.listed(vias))
                groups.append(book.forms(f"place.{place.kind}_stretch", stretch=stretch)[form])
        for kind in ("coast", "sea"):
            if along := [place.along[0] for place in places if place.kind == kind and len(place.along) == 1]:
                groups.append(book.forms(f"place.{kind}", places=self._lists(along)[form])[form])
        return groups

    def _parts_of(self, lists: Sequence[str]) -> list[str]:
        forms = self._book.forms("place.parts", places=lists[0]) if lists else []
        return forms + [self._book.forms("place.parts", places=each)[-1] for each in lists[1:]]

    def _count(self, places: Sequence[Place]) -> str:
        key = f"count.{places[0].kind}"
        alike = key in self._book.phrases and all(place.kind == places[0].kind for place in places)
        return self._book.best(key if alike else "count.other", count=len(places))

    def _name(self, place: Place) -> str:
        if place.along:
            return self._with_coasts([place], -1)[0]
        return one_line(place.names.get(self._language, "")) or one_line(place.name) or place.id

    def _has_local_names(self, places: Sequence[Place]) -> bool:
        named = (each for place in places for each in place.along or (place,))
        return self._language == "en" or all(self._language in place.names for place in named)

    def _finish(self, forms: Sequence[str]) -> list[str]:
        if any(place.along for place in self._warning.places):
            # The phrases for coasts are written to stand inside others too.
            forms = [form[:1].upper() + form[1:] for form in forms]
        return [self._book.sentence(form) for form in dict.fromkeys(forms)]


def _parents(places: Sequence[Place]) -> list[Place]:
    """Each place's parent group, or the place itself if it has none. Empty if no place has a parent."""
    holders = [place.parent if place.parent and place.parent.kind != "country" else place for place in places]
    return [] if holders == list(places) else list({each.id: each for each in holders}.values())


def _are_coasts(places: Sequence[Place]) -> bool:
    return all(place.along for place in places)


def _is_bearing(place: Place) -> bool:
    return place.name.endswith(("ern", "Central", "North", "South", "East", "West"))


def _has_parents_name(place: Place) -> bool:
    return ":" in place.id and place.parent is not None and place.parent.name == place.name
