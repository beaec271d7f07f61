"""Adds the area to a warning's fields, giving one message for each ellipse."""

from collections.abc import Callable
from functools import partial
from typing import Any

from broker.geo.ellipse import Ellipse
from broker.geo.fitting.cover import Covers, region_of
from broker.geo.fitting.region import Region
from broker.geo.fitting.sparing import Sparing, spare_people
from broker.geo.shape import Shape
from broker.profile.formats import FormatSettings
from broker.profile.warning import HazardWarning
from broker.wire.base import AREA_FIELDS, WireFormat
from broker.wire.guard import refusal_reason
from broker.wire.layout import Fields
from broker.wire.notes import FormatNotes
from broker.wire.parameters import note_codes

# The area fields, and the specific settings, which can refine the ellipse or add a second one.
TARGETING_FIELDS = (*AREA_FIELDS, "specific_kind", "specific")


class AreaEncoder:
    """Encodes the areas of one alert in one format. A shape that warnings share is fitted once."""

    def __init__(
        self,
        wire: WireFormat[Any],
        settings: FormatSettings,
        max_ellipses: int,
        notes: FormatNotes,
        sparing: Sparing | None = None,
        region_of: Callable[[Shape], Region] = region_of,
    ) -> None:
        self.wire, self.settings, self.max_ellipses, self.notes = wire, settings, max_ellipses, notes
        self._sparing, self._region_of = sparing, region_of
        self._fitted: dict[tuple[Shape, bool, int | None], list[Fields]] = {}

    def areas(self, shape: Shape, refined: bool = False, most: int | None = None) -> list[Fields]:
        key = (shape, refined, most)
        if key not in self._fitted:
            covers = Covers(self._region_of(shape), self.wire.grid(self.settings, refined))
            found = covers.best(most or self.max_ellipses, self.settings.min_saving)
            if self._sparing and not most:
                found = spare_people(shape, covers, found, self._sparing)
            self._fitted[key] = [self.wire.area_fields(codes, refined) for codes in found]
        return self._fitted[key]

    def ellipse(self, fields: Fields, refine: bool = True) -> Ellipse:
        return self.wire.grid(self.settings, refine).ellipse(self.wire.ellipse_codes(fields))

    def encode(self, warning: HazardWarning, fields: Fields, given: Fields) -> list[Fields]:
        """`given` holds the targeting fields that parameters ask for."""
        shape = warning.shape
        if shape is None or shape.is_empty:
            if not self.settings.send_without_area:
                return []
            self.notes.add("no-target-area", "sent with no target area, so every receiver may show it")
            return [fields]
        if given and (encoded := self._as_given(warning, shape, fields, given)):
            return encoded
        encoded = self.wire.with_areas(warning, fields, partial(self.areas, shape), self.settings, self.notes)
        if len(encoded) > max(self.max_ellipses, self._sparing.max_ellipses if self._sparing else 0):
            self.notes.add(
                "area-split", f"the area is too big for the format, and takes {len(encoded)} ellipses"
            )
        return encoded

    def _as_given(self, warning: HazardWarning, shape: Shape, fields: Fields, given: Fields) -> list[Fields]:
        moves = self.wire.moves_ellipse(given)
        encoded = [fields | area | given for area in self.areas(shape, most=1 if moves else None)]
        reason = next(
            filter(None, (refusal_reason(self.wire, each, warning, self.settings) for each in encoded)), None
        )
        if moves and not reason and not self._covers(encoded[0], shape):
            reason = "the ellipse would not cover the area"
        note_codes(given, reason, self.notes)
        return [] if reason else encoded[:1] if moves else encoded

    def _covers(self, fields: Fields, shape: Shape) -> bool:
        readings = (self.wire.ellipse(fields, self.settings, refine) for refine in (True, False))
        return all(e and e.semi_minor_m <= e.semi_major_m and e.covers(shape) for e in readings)
