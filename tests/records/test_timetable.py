from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from auditor.errors import AuditorError
from auditor.records.timetable import Timetable

THURSDAY = datetime(2026, 1, 1, tzinfo=UTC)


@pytest.mark.parametrize(
    ("cron", "zone", "expected"),
    [
        ("0 6 * * 0", "UTC", ["01-04 06:00", "01-11 06:00", "01-18 06:00"]),
        ("0 6 * * 7", "UTC", ["01-04 06:00", "01-11 06:00", "01-18 06:00"]),
        ("0 6 * * 1-5", "UTC", ["01-01 06:00", "01-02 06:00", "01-05 06:00"]),
        ("0 6 * * sat-sun", "UTC", ["01-03 06:00", "01-04 06:00", "01-10 06:00"]),
        ("0 0 13 * 5", "UTC", ["01-02 00:00", "01-09 00:00", "01-13 00:00"]),
        ("@daily", "Asia/Tokyo", ["01-01 15:00", "01-02 15:00", "01-03 15:00"]),
        ("30 2 28-30 3 *", "Europe/Berlin", ["03-28 01:30", "03-29 01:00", "03-30 00:30"]),
        ("30 2 24-26 10 *", "Europe/Berlin", ["10-24 00:30", "10-25 00:30", "10-26 01:30"]),
    ],
)
def test_cron_means_what_it_means_in_cron(cron, zone, expected):
    assert [f"{due:%m-%d %H:%M}" for due in Timetable(THURSDAY, None, cron, zone).upcoming(THURSDAY)] == expected


@pytest.mark.parametrize(
    "given", [("0s", None), ("soon", None), (None, "* * *"), (None, "0 0 30 2 *"), (None, "@daily", "Mars")]
)
def test_bad_schedules_are_refused(given):
    with pytest.raises(AuditorError):
        Timetable(THURSDAY, *given)


@given(st.integers(0, 10**5), st.integers(0, 10**5))
def test_interval_and_cron_count_the_same_due_times(start, length):
    span = THURSDAY + timedelta(seconds=start), THURSDAY + timedelta(seconds=start + length)
    assert Timetable(THURSDAY, "15m").due_between(*span) == Timetable(THURSDAY, None, "*/15 * * * *").due_between(*span)
