"""Whether there are payments, and how long ago they end."""

from datetime import datetime

from fraudloop.events import Stream
from fraudloop.labels import Timing, label_timing
from fraudloop.quality.readings import Indicator, Reading
from fraudloop.store.snapshot import Snapshot
from fraudloop.weeks import DAY, END_OF_TIME, WEEK, Weekday, week_of


def presence_reading(snapshot: Snapshot) -> Reading:
    seen = "payments are stored" if snapshot.span else _why_none(snapshot)
    present = float(snapshot.span is not None)
    return Reading(Indicator.HAS_PAYMENTS, "payments", Stream.TRANSACTIONS, None, present, seen)


def age_reading(last_payment: datetime, as_of: datetime, timing: Timing, week_start: Weekday) -> Reading:
    age = max((as_of - _labelled_by(last_payment, timing)) / DAY, 0)
    seen = (
        f"the last payment is dated {last_payment:%Y-%m-%d}, {(as_of - last_payment).days} days before "
        f"{as_of:%Y-%m-%d}; {_date_to_use(last_payment, timing, week_start)}"
    )
    return Reading(Indicator.PAYMENTS_AGE_DAYS, "payments", Stream.TRANSACTIONS, last_payment.date(), age, seen)


def _why_none(snapshot: Snapshot) -> str:
    """The one look past the as-of date. It words the advice, and the check has failed either way."""
    everything = Snapshot(snapshot.store, END_OF_TIME, snapshot.last_batch)
    if everything.span is None:
        return "the store holds no payments"
    first, last = everything.span
    advice = _date_to_use(last, label_timing(everything), snapshot.store.workspace.settings.calendar.week_start)
    return f"the payments run from {first:%Y-%m-%d} to {last:%Y-%m-%d}; {advice}"


def _labelled_by(last_payment: datetime, timing: Timing) -> datetime:
    """Undated flags count only after the assumed delay, so waiting for it is not staleness."""
    return last_payment + timing.flag_days * DAY if timing.flags_only else last_payment


def _date_to_use(last_payment: datetime, timing: Timing, week_start: Weekday) -> str:
    day = week_of(_labelled_by(last_payment, timing), week_start) + WEEK
    return f"to work with this export as it is, use --as-of {day:%Y-%m-%d}"
