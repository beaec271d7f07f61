"""The CAP parameters that carry a bulletin's facts, and by which a later bulletin finds its event."""

from broker.bulletin.measures import amount_of
from broker.bulletin.reading import BulletinReading, as_text
from broker.cap.model import Info, NamedValue

# What the bulletin was read as, in an alert whose hazard a monitor has changed.
HAZARD_READ = "BulletinHazard"
_MEASURES = {
    "magnitude": ("Magnitude", ""),
    "depth_km": ("Depth", " km"),
    "wind_kmh": ("WindSpeed", " km/h"),
    "gust_kmh": ("WindGust", " km/h"),
    "pressure_hpa": ("CentralPressure", " hPa"),
    "category": ("CycloneCategory", ""),
    "wave_m": ("predictedWaveHeight", " m"),
    "rain_mm": ("Precipitation", " mm"),
    "river_m": ("RiverLevel", " m"),
}
# Those that are given with their range or bound, by their name in patterns.toml.
_AMOUNTS = {"wind_kmh": "wind", "gust_kmh": "gust", "wave_m": "wave", "rain_mm": "rain", "river_m": "river"}


def parameters_of(reading: BulletinReading) -> tuple[NamedValue, ...]:
    facts = {
        "EventLocation": reading.position,
        "EventOriginTime": reading.times.get("origin"),
        "StormName": reading.storm,
        "BulletinNumber": reading.number,
        "BulletinIssued": reading.times.get("issued"),
    }
    return (
        *(NamedValue(name, as_text(found.value)) for name, found in facts.items() if found),
        *(
            NamedValue(name, _value(reading, key) + unit)
            for key, (name, unit) in _MEASURES.items()
            if key in reading.measures
        ),
    )


def _value(reading: BulletinReading, key: str) -> str:
    found = reading.measures[key]
    return amount_of(_AMOUNTS[key], reading.text, found) if key in _AMOUNTS else as_text(found.value)


def parameter(info: Info, name: str) -> str:
    return next(
        (each.value.strip() for each in info.parameters if each.name.casefold() == name.casefold()), ""
    )
