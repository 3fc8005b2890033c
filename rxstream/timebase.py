"""Time is an integer count of samples since the Unix epoch. This module converts it for people."""

import math
import re
from datetime import UTC, datetime, timedelta
from fractions import Fraction

from rxstream.errors import UserError

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
SECONDS_PER_HOUR = 3600


def to_datetime(sample: int, sample_rate_hz: int) -> datetime:
    """The UTC time of a sample, rounded down to a microsecond."""
    return EPOCH + timedelta(microseconds=int(sample) * 1_000_000 // sample_rate_hz)


def as_utc(time: datetime) -> datetime:
    """The same instant in UTC. A time without a zone is UTC already, and never the host's local time."""
    return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)


def to_sample(time: datetime, sample_rate_hz: int) -> int:
    """The first sample at or after a time. A time without a zone is UTC."""
    microseconds = (as_utc(time) - EPOCH) // timedelta(microseconds=1)
    return math.ceil(Fraction(microseconds * sample_rate_hz, 1_000_000))


def format_sample(sample: int, sample_rate_hz: int) -> str:
    """ISO 8601, with a fraction of a second only if there is one."""
    return to_datetime(sample, sample_rate_hz).isoformat().replace("+00:00", "Z")


def parse_time(text: str) -> datetime:
    """Read ISO 8601 (UTC unless it names a zone) or Unix seconds."""
    cleaned = re.sub(r"\s*UTC$", "", text.strip().upper())
    try:
        # Eight digits are a date, 20201213, and not a second in 1970.
        if re.fullmatch(r"\d{9,11}(\.\d*)?", cleaned):
            return EPOCH + timedelta(seconds=float(cleaned))
        time = datetime.fromisoformat(re.sub(r"^(\d{4})[/_.](\d\d)[/_.](\d\d)", r"\1-\2-\3", cleaned))
        return as_utc(time)
    except (ValueError, OverflowError):
        raise UserError(f"{text!r} is not a time; write it as 2020-12-13T05:00:00Z or in Unix seconds") from None
