"""Encodes warnings as satellite messages."""

from collections.abc import Callable, Collection, Iterator, Sequence
from datetime import datetime
from functools import lru_cache
from itertools import permutations
from typing import Any

from msgspec.structs import replace

from broker.base.notes import Note
from broker.geo.fitting.cover import region_of
from broker.geo.fitting.sparing import People, Sparing
from broker.geo.shape import Shape
from broker.profile.formats import Formats, FormatSettings
from broker.profile.vocabulary import Format
from broker.profile.warning import HazardWarning
from broker.wire.area import TARGETING_FIELDS, AreaEncoder
from broker.wire.base import WireFormat
from broker.wire.codes import warning_fields
from broker.wire.formats import WIRE_FORMATS, message_of
from broker.wire.guard import refusal_reason
from broker.wire.layout import Fields
from broker.wire.message import Message
from broker.wire.notes import FormatNotes
from broker.wire.parameters import apply_codes, given_codes

# Trying pairs is quadratic, so an alert with more warnings than this gets no two-zone messages.
_MOST_PAIRED = 12
# Bounds the memory of an alert with very many areas.
_MOST_SHARED_SHAPES = 8


def encode_warnings(
    warnings: Sequence[HazardWarning],
    settings: Formats,
    formats: Sequence[Format],
    now: datetime,
    max_ellipses: int | None = None,
    people_in: Callable[[Shape], People] | None = None,
) -> tuple[list[tuple[Message, ...]], list[Note]]:
    """The messages of each of one alert's warnings, for broadcast at `now`, and the notes on them.

    A message with two zones is listed under the warning with the stronger action; the other then has none in
    that format. A warning with no shape has none unless the settings ask for "no target area".
    """
    messages: list[list[Message]] = [[] for _ in warnings]
    notes: list[Note] = []
    # The formats share what they work out about a shape.
    regions = lru_cache(_MOST_SHARED_SHAPES)(region_of)
    for name in dict.fromkeys(formats):
        wire = WIRE_FORMATS[name]
        own = wire.settings(settings)
        sparing = None
        if people_in and own.max_sparing_ellipses and not max_ellipses:
            sparing = Sparing(own.max_sparing_ellipses, own.min_people_spared, people_in)
        encoder = AreaEncoder(
            wire, own, max_ellipses or own.max_ellipses, FormatNotes(name), sparing, regions
        )
        encoded, carried = _encode(encoder, warnings, now)
        for index, each in enumerate(encoded):
            for fields in each:
                wire.note_doubtful_codes(fields, encoder.notes)
                message = message_of(name, wire.layout.pack(fields), settings)
                messages[index].append(replace(message, second_warning=carried.get(index)))
        notes += encoder.notes.all()
    return [tuple(each) for each in messages], notes


def messages_kept(
    messages: Sequence[tuple[Message, ...]], kept: Collection[int]
) -> list[tuple[Message, ...]]:
    """Each warning's messages after a filter has kept only the warnings with these indices.

    A two-zone message moves to its second warning if its own is dropped, so that neither is left unwarned.
    """
    left = [list(each) if index in kept else [] for index, each in enumerate(messages)]
    for index, each in enumerate(messages):
        for message in each:
            if index not in kept and message.second_warning is not None and message.second_warning in kept:
                left[message.second_warning].append(message)
    return [tuple(each) for each in left]


def _encode(
    encoder: AreaEncoder, warnings: Sequence[HazardWarning], now: datetime
) -> tuple[list[list[Fields]], dict[int, int]]:
    """The fields of each warning's messages, and which warnings carry which as a second zone."""
    wire, settings, notes = encoder.wire, encoder.settings, encoder.notes
    encoded: list[list[Fields]] = []
    pairable = []
    for index, warning in enumerate(warnings):
        if warning.shape is None and not settings.send_without_area:
            encoded.append([])
            continue
        fields = _safe_fields(wire, warning, settings, now, notes)
        given = given_codes(wire, warning, settings, notes)
        targeting = {name: given.pop(name) for name in TARGETING_FIELDS if name in given}
        fields = apply_codes(wire, fields, given, warning, settings, notes)
        encoded.append(encoder.encode(warning, fields, targeting))
        if not (given or targeting) and encoded[-1]:
            pairable.append(index)
    return encoded, dict(_pair(encoder, warnings, encoded, pairable))


def _safe_fields(
    wire: WireFormat[Any], warning: HazardWarning, settings: FormatSettings, now: datetime, notes: FormatNotes
) -> Fields:
    """Uses the default settings if the profile's would mislead.

    Loading cannot check a profile that has no country: a code may be unsafe only in Japan.
    """
    fields = warning_fields(wire, warning, settings, now, notes)
    chosen = settings.hazards or settings.actions or settings.provider or settings.country is not None
    if chosen and (reason := refusal_reason(wire, fields, warning, settings)):
        notes.add("ignored-setting", f"the profile's provider and codes are not used: {reason}")
        return warning_fields(wire, warning, type(settings)(), now, notes)
    return fields


def _pair(
    encoder: AreaEncoder, warnings: Sequence[HazardWarning], encoded: list[list[Fields]], pairable: list[int]
) -> Iterator[tuple[int, int]]:
    """Merges pairs of `encoded` into two-zone messages. Yields the indices of the main and second warning."""
    if len(pairable) > _MOST_PAIRED or len({warnings[index].action for index in pairable}) < 2:
        return
    from broker.wire.zones import EncodedWarning, share_message

    free = {
        i: EncodedWarning(warnings[i], shape, encoded[i]) for i in pairable if (shape := warnings[i].shape)
    }
    for inner, outer in permutations(list(free), 2):
        if inner in free and outer in free and (fields := share_message(encoder, free[inner], free[outer])):
            encoded[inner], encoded[outer] = [fields], []
            first, second = free.pop(inner).warning, free.pop(outer).warning
            lost = "" if first.severity == second.severity else f", both with severity {first.severity}"
            encoder.notes.add(
                "two-zones", f"one message carries two zones, {first.action} and {second.action}{lost}"
            )
            yield inner, outer
