"""A draft's headline, description and instruction. They quote the bulletin where they can."""

import re
from collections.abc import Iterable, Sequence
from datetime import UTC, tzinfo
from typing import Any

from broker.bulletin.patterns import Extracted, one_line, pattern
from broker.bulletin.reading import BulletinReading, as_text
from broker.bulletin.statements import Span
from broker.cap.model import Area
from broker.profile.bulletins import Level

# CAP suggests this for a headline.
HEADLINE_CHARACTERS = 160
DESCRIPTION_CHARACTERS = 2000
INSTRUCTION_CHARACTERS = 800
MOST_ARRIVALS = 8
COAST_OF = "Coastal areas of "

_FACTS = {
    "position": "Latitude and longitude {}.",
    "magnitude": "Magnitude {}.",
    "depth_km": "Depth {} km.",
    "wind_kmh": "Sustained wind {} km/h.",
    "gust_kmh": "Gusts {} km/h.",
    "pressure_hpa": "Central pressure {} hPa.",
    "category": "Category {}.",
    "wave_m": "Wave height {} m.",
    "rain_mm": "Rain {} mm.",
    "river_m": "River level {} m.",
}
_LEVEL_WORDS: dict[Level | None, str] = {
    "no-threat": ": no threat",
    "all-clear": ": all clear",
    None: " bulletin",
}


def event_of(reading: BulletinReading) -> str:
    return reading.hazard.value.replace("-", " ").capitalize() if reading.hazard else "Unknown"


def headline_of(reading: BulletinReading, level: Level | None, areas: Sequence[Area]) -> str:
    lead = f"{reading.drill.value.upper()}: " if reading.drill else ""
    name = f" {reading.storm.value}" if reading.storm else ""
    event = event_of(reading) if reading.hazard else "Hazard"
    if event == "Earthquake" and (magnitude := reading.measure("magnitude")):
        event = f"Magnitude {magnitude:.1f} earthquake"
    what = lead + event + name + _LEVEL_WORDS.get(level, f" {level}")
    whole = f"{what} for {_where([each.description for each in areas])}"
    return whole if areas and len(whole) <= HEADLINE_CHARACTERS else what


def _where(names: Sequence[str]) -> str:
    if len(names) > 1 and all(each.startswith(COAST_OF) for each in names):
        return COAST_OF.lower() + join_names([each.removeprefix(COAST_OF) for each in names])
    # A division's name holds a comma, before its district.
    return "; ".join(names) if any("," in each for each in names) else join_names(names)


def join_names(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def description_of(reading: BulletinReading, zone: tzinfo | None) -> str:
    """The sentences about the danger, then those that give the facts, as far as they fit."""
    facts: dict[str, Extracted[Any]] = {"position": reading.position} if reading.position else {}
    facts |= reading.measures
    telling = [each.sentence for each in reading.risk.statements if not each.table_wave_m]
    prose = [
        each.sentence
        for each in reading.statements
        if each.tone != "aside" and _is_prose(reading, each.sentence)
    ]
    factual = [span for span in prose if any(span[0] <= fact.start < span[1] for fact in facts.values())]
    about = [span for span in prose if pattern("event_words").search(reading.text, *span)][:1]
    orders = set(_instructions(reading))
    chosen = [span for span in telling if span not in orders] + about + factual
    # Facts from a table or from coded lines have no sentence to quote.
    listed = [
        _FACTS[name].format(as_text(fact.value).replace(",", ", "))
        for name, fact in facts.items()
        if not any(start <= fact.start < end for start, end in chosen)
    ]
    if reading.arrivals:
        times = [
            f"{each.name} {each.time.value.astimezone(zone or UTC):%H:%M}"
            for each in reading.arrivals[:MOST_ARRIVALS]
        ]
        listed.append(f"Estimated arrival ({'local time' if zone else 'UTC'}): {', '.join(times)}.")
    quoted = _fit(reading.text, chosen or prose or telling, DESCRIPTION_CHARACTERS)
    return " ".join([quoted, *listed]).strip()


def instruction_of(reading: BulletinReading) -> str:
    return _fit(reading.text, _instructions(reading), INSTRUCTION_CHARACTERS)


def _instructions(reading: BulletinReading) -> list[Span]:
    return [
        each.sentence
        for each in reading.statements
        if each.tone != "aside"
        and pattern("instruction").search(one_line(reading.text[each.start : each.end]))
        and not pattern("housekeeping").search(reading.text, *each.sentence)
    ]


def _is_prose(reading: BulletinReading, span: Span) -> bool:
    return 30 < span[1] - span[0] < 500 and bool(pattern("sentence_word").search(reading.text, *span))


def _fit(text: str, spans: Iterable[Span], most_characters: int) -> str:
    """Whole sentences only, chosen in the order given and set in the order of the text."""
    kept: dict[str, int] = {}
    room = most_characters
    for start, end in dict.fromkeys(spans):
        sentence = re.sub(r" [*•] ", " ", one_line(text[start:end])).strip("*•-. ") + "."
        if len(sentence) < room and sentence not in kept:
            kept[sentence] = start
            room -= len(sentence) + 1
    return " ".join(sorted(kept, key=kept.__getitem__))
