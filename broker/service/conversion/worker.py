"""What a worker process does for the daemon: converts one alert, given its chain."""

import traceback
from datetime import datetime, tzinfo
from functools import lru_cache

from msgspec import Struct, structs

from broker.base.notes import Note
from broker.cap.chains import standing
from broker.cap.model import Alert
from broker.cap.reader import read_document
from broker.convert import convert_alert
from broker.geo.shape import Shape
from broker.profile.chain import read_in_chain
from broker.profile.model import Profile
from broker.result import Result

_CACHED_BYTES = 100_000
# Profiles are large, so each is sent to a worker only once.
_profiles: dict[str, Profile] = {}


class Job(Struct, frozen=True, kw_only=True):
    original: bytes
    # Noted on arrival, since `original` no longer has any feed or envelope around it.
    repairs: tuple[Note, ...] = ()
    earlier: tuple[bytes, ...] = ()
    source: str
    now: datetime
    # A real alert of the highest priority, which waits for no other.
    is_urgent: bool = False
    # It came from a feed, or is being converted again.
    is_backlog: bool = False

    @property
    def size_bytes(self) -> int:
        return len(self.original) + sum(map(len, self.earlier))


class Conversion(Struct, frozen=True, kw_only=True):
    result: Result
    # False if an incomplete Update leaves out an area that the alerts before it warned.
    covers_earlier: bool


def _read(data: bytes, zone: tzinfo | None) -> Alert:
    return read_document(data, zone).alerts[0]


# Each message of a chain is read again for each of the next.
_read_cached = lru_cache(maxsize=32)(_read)


def convert(job: Job, profile: Profile) -> Conversion:
    alert, *earlier = (
        (_read_cached if len(data) < _CACHED_BYTES else _read)(data, profile.zone)
        for data in (job.original, *job.earlier)
    )
    alert = structs.replace(alert, repairs=tuple(dict.fromkeys(job.repairs + alert.repairs)))
    result = convert_alert(alert, profile, earlier=earlier, source=job.source, now=job.now)
    if result.outcome != "incomplete" or alert.msg_type != "Update":
        return Conversion(result=result, covers_earlier=True)
    placed = [each.warning.shape for each in result.warnings if each.warning.shape]
    before = [
        w.shape for old in standing(earlier) for w in read_in_chain(old, (), profile).warnings if w.shape
    ]
    # A margin of about 10 m, since the union of several shapes is not exact.
    area = Shape.union(placed).geometry.buffer(1e-4) if placed else None
    covers = bool(result.warnings) and all(area and area.covers(shape.geometry) for shape in before)
    return Conversion(result=result, covers_earlier=covers)


def run_job(job: Job, profile_name: str, new_profile: Profile | None) -> Conversion | str:
    """The conversion, or a traceback."""
    if new_profile:
        _profiles[profile_name] = new_profile
    try:
        return convert(job, _profiles[profile_name])
    except Exception:
        return traceback.format_exc()
