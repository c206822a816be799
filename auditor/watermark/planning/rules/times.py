"""Finding columns that are a part of a time-stamp, in whatever zone they were worked out."""

from collections.abc import Iterator
from datetime import UTC, datetime
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from auditor.watermark.planning.rules.lookups import commonest_rows, share_kept
from auditor.watermark.planning.rules.profile import Profile
from auditor.watermark.reference import Floats, Ints
from auditor.watermark.rules.expression import quoted
from auditor.watermark.rules.kinds import Part

_STUDIED_ROWS = 2000
_DAY = 86_400
_HOPEFUL = 0.7  # of a blind guess's misses. No zone is so far from UTC that a part would miss more
_PROBED_DAYS = (15, 80, 196, 303)  # of a year: zones that agree on these are tried once


def time_parts(seconds: Floats) -> dict[str, Ints]:
    """The coarsest first. Each is 0 where there is no time."""
    known = np.isfinite(seconds)
    moments = np.where(known, seconds, 0).astype(np.int64)
    days = (moments // _DAY).astype("M8[D]")
    years, months, weekday = days.astype("M8[Y]"), days.astype("M8[M]"), (moments // _DAY + 3) % 7
    thursday = days + (3 - weekday)
    parts = {
        "year": years,
        "month": months - years,
        "weekday": weekday,
        "hour": moments // 3600 % 24,
        "day": days - months,
        "minute": moments // 60 % 60,
        "week": (thursday - thursday.astype("M8[Y]")).astype(np.int64) // 7,
        "year and month": months,
        "date": days,
    }
    whole = {name: part.astype(np.int64) for name, part in parts.items()}
    return {name: (part - part.min() + 1) * known for name, part in whole.items()}


def find_time_parts(profile: Profile) -> Iterator[Part]:
    sample = profile.take(slice(_STUDIED_ROWS))
    for source, seconds in sample.times.items():
        in_utc, in_zones = time_parts(seconds), None
        for target in (column for column in sample.codes if column != source):
            codes = sample.codes[target]
            hopeful = [name for name, part in in_utc.items() if _is_hopeful(part, codes)]
            found = _best([in_utc], hopeful, codes)
            if hopeful and not (found and found[0] == 1) and np.nan_to_num(seconds % _DAY).any():
                in_zones = in_zones or [in_utc, *map(time_parts, _in_zones(seconds))]
                found = _best(in_zones, hopeful, codes)
            if found:
                words = f"{quoted(target)} follows from the {found[1]} of {quoted(source)}"
                yield Part(columns=(source, target), share=found[0], words=words)


def _is_hopeful(part: Ints, codes: Ints) -> bool:
    groups = np.count_nonzero(np.bincount(part))
    blind = (len(codes) - np.bincount(codes).max()) * (1 - groups / len(codes))
    return bool(len(codes) - commonest_rows(part, codes) < _HOPEFUL * blind)


def _best(zones: list[dict[str, Ints]], names: list[str], codes: Ints) -> tuple[float, str] | None:
    """The share of the rows, and the part. A finer part is taken only if no coarser one will do."""
    for name in names:
        parts = max(zones, key=lambda each: commonest_rows(each[name], codes))
        if share := share_kept(parts[name], codes, covered=0.5):
            return share, name
    return None


def _in_zones(seconds: Floats) -> Iterator[Floats]:
    known = np.isfinite(seconds)
    hours, places = np.unique(seconds[known] // 3600 * 3600, return_inverse=True)
    for zone in _zones(datetime.fromtimestamp(hours[len(hours) // 2], UTC).year):
        local = seconds.copy()
        local[known] += np.array([_offset(hour, zone) for hour in hours.tolist()])[places]
        yield local


@cache
def _zones(year: int) -> list[ZoneInfo]:
    start, zones = datetime(year, 1, 1, tzinfo=UTC).timestamp(), dict[tuple[float, ...], ZoneInfo]()
    for zone in map(ZoneInfo, sorted(available_timezones())):
        zones.setdefault(tuple(_offset(start + day * _DAY, zone) for day in _PROBED_DAYS), zone)
    return list(zones.values())


def _offset(seconds: float, zone: ZoneInfo) -> float:
    offset = datetime.fromtimestamp(seconds, zone).utcoffset()
    return offset.total_seconds() if offset else 0.0
