"""When a watch is due. APScheduler's own cron differs from cron's, so cronsim reads the expression."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import islice, takewhile
from zoneinfo import ZoneInfo

from cronsim import CronSim, CronSimError

from auditor.errors import AuditorError

MOST_COUNTED = 50_000
_UNITS = {"s": 1, "m": 60, "h": 3600, "d": 86400, "w": 7 * 86400}
_LONGEST_SECONDS = 366 * 86400
_ALIASES = {
    "@hourly": "0 * * * *",
    "@daily": "0 0 * * *",
    "@midnight": "0 0 * * *",
    "@weekly": "0 0 * * 0",
    "@monthly": "0 0 1 * *",
    "@yearly": "0 0 1 1 *",
    "@annually": "0 0 1 1 *",
}


@dataclass(frozen=True)
class Timetable:
    start: datetime
    every: str | None = None
    cron: str | None = None
    zone: str = "UTC"

    def __post_init__(self) -> None:
        if (self.every is None) == (self.cron is None):
            raise AuditorError("give one of --every and --cron")
        if next(self.after(self.start), None) is None:
            raise AuditorError(f"the cron expression {self.cron!r} never comes due")

    def __str__(self) -> str:
        return f"every {self.every}" if self.every else f"cron {self.cron} ({self.zone})"

    def after(self, moment: datetime) -> Iterator[datetime]:
        """The due times later than `moment`, in UTC. They also lie before `start`, which a wrong clock may have set."""
        if self.every is not None:
            step = _interval(self.every)
            due = self.start + step * ((moment - self.start) // step + 1)
            while True:
                yield due
                due += step
        times = (due.astimezone(UTC) for due in self._cron(moment.astimezone(_zone(self.zone))))
        # From inside the repeated autumn hour, cronsim offers that night's run again.
        yield from (due for due in times if due > moment)

    def upcoming(self, moment: datetime, count: int = 3) -> list[datetime]:
        return list(islice(self.after(moment), count))

    def due_between(self, since: datetime, until: datetime) -> tuple[int, datetime | None]:
        """How many due times lie after `since` and up to `until`, and the last of them."""
        if self.every is not None:
            step = _interval(self.every)
            first, last = ((moment - self.start) // step for moment in (since, until))
            return (last - first, self.start + last * step) if last > first else (0, None)
        times = list(takewhile(lambda due: due <= until, self.after(since)))
        return len(times), times[-1] if times else None

    def catching_up(self, since: datetime, until: datetime) -> tuple[int, datetime | None]:
        """As `due_between`, but quick even if the clock has leapt by years: a cron's count stops at `MOST_COUNTED`."""
        if self.every is not None:
            return self.due_between(since, until)
        count = sum(1 for _ in islice(takewhile(lambda due: due <= until, self.after(since)), MOST_COUNTED))
        span = timedelta(minutes=1)
        while count and not self.due_between(until - span, until)[0]:
            span *= 2
        return count, self.due_between(until - span, until)[1] if count else None

    def _cron(self, moment: datetime) -> CronSim:
        expression = (self.cron or "").strip()
        expression = _ALIASES.get(expression.lower(), expression)
        if len(expression.split()) != 5:
            raise AuditorError(f"the cron expression {self.cron!r} needs five fields: minute hour day month weekday")
        try:
            # In cron, Sunday may also close a range of day names.
            return CronSim(re.sub(r"(?i)(?<=[a-z])(?<!sun)-sun\b", "-7", expression), moment)
        except CronSimError as error:
            raise AuditorError(f"the cron expression {self.cron!r} is wrong or never comes due: {error}") from None


def _interval(text: str) -> timedelta:
    spelled = text.replace(" ", "").lower()
    parts = re.findall(r"(\d+)([smhdw])", spelled) if re.fullmatch(r"(\d{1,9}[smhdw])+", spelled) else []
    seconds = sum(int(number) * _UNITS[unit] for number, unit in parts)
    if not 1 <= seconds <= _LONGEST_SECONDS:
        raise AuditorError(f"{text!r} is no interval from 1s to 366d, such as 30s, 15m, 6h or 1d")
    return timedelta(seconds=seconds)


def _zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise AuditorError(f"{name!r} is no time zone, such as UTC or Europe/Berlin") from None
