"""R's dates and times, as text, so that none is ever taken for a measurement."""

from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime, timedelta, tzinfo
from functools import partial
from zoneinfo import ZoneInfo

import numpy as np

from pipeline.readers.formats.r.objects import NotUnderstood, RObject
from pipeline.readers.layout.dates import period_of

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_DAY = 86_400
_PERIODS = {"yearmon": 12, "yearqtr": 4}
_TSIBBLE_PERIODS = {"yearmonth": 12, "yearquarter": 4, "yearweek": None}  # They count days.
TIME_CLASSES = "Date", "POSIXct", "POSIXlt", *_PERIODS, *_TSIBBLE_PERIODS


def time_texts(times: RObject) -> list[str]:
    """For any of the ``TIME_CLASSES``."""
    if times.inherits("POSIXlt"):
        return _from_fields(times)
    if times.inherits("POSIXct"):
        return instants(times.numbers, times["tzone"])
    for name, frequency in _PERIODS.items():
        if times.inherits(name):
            return _in_years(times.numbers, frequency)
    days = _each(np.floor(times.numbers), lambda day: str((_EPOCH + timedelta(day)).date()))
    return _as_periods(days, _TSIBBLE_PERIODS.get(times.classes[0]))


def ts_times(series: RObject) -> list[str]:
    start, _, frequency = series["tsp"].numbers
    return _in_years(start + np.arange(series.shape[0]) / frequency, frequency)


def xts_times(series: RObject) -> list[str]:
    """They are seconds, whatever class they are shown in. Old versions keep that elsewhere."""
    index = series["index"]
    texts = instants(index.numbers, index["tzone"] or series[".indexTZ"])
    shown = (index["tclass"] or series[".indexCLASS"]).texts or [""]
    return _as_periods(texts, _PERIODS.get(shown[0]))


def instants(seconds: np.ndarray, zone_name: RObject) -> list[str]:
    zone = _zone(zone_name)
    return _each(seconds, lambda one: _written((_EPOCH + timedelta(seconds=one)).astimezone(zone)))


def _zone(name: RObject) -> tzinfo:
    """A time without a zone is in that of its R session, which the file does not record."""
    with suppress(LookupError, ValueError, OSError):
        if name.texts[0] not in ("UTC", "GMT"):
            return ZoneInfo(name.texts[0])
    return UTC


def _written(time: datetime) -> str:
    return str(time.replace(tzinfo=None) if time.tzinfo is UTC else time)


def _from_fields(times: RObject) -> list[str]:
    """POSIXlt's fields are seconds, minutes, hours, day, month from 0, and year from 1900."""
    fields, zone = times.values, _zone(times["tzone"])
    second, minute, hour, day, month, year, summer = np.broadcast_arrays(
        *(field.numbers for field in (*fields[:6], fields[8]))
    )
    months = np.nan_to_num(12 * (year - 70) + month).astype(int).astype("datetime64[M]")
    days = months.astype("datetime64[D]").astype(float) + day - 1 + 0 * (year + month)

    def write(seconds: float, is_summer: float) -> str:
        clock = _EPOCH + timedelta(seconds=seconds)
        # The hour that comes twice in autumn is in summer time only at first.
        return _written(clock.replace(tzinfo=zone, fold=int(is_summer == 0)))

    return _each(_DAY * days + 3600 * hour + 60 * minute + second, write, summer)


def _in_years(times: np.ndarray, frequency: float) -> list[str]:
    """Months and quarters by name, and other times as R's time() gives them."""
    steps = np.round(times * frequency)
    if frequency not in (4, 12) or (np.abs(times * frequency - steps) > 1e-3).any():
        return _each(times, partial(np.format_float_positional, precision=8, trim="-"))
    form = "{:04.0f}-{:02.0f}" if frequency == 12 else "{:04.0f} Q{:.0f}"
    return _each(steps, lambda step: form.format(step // frequency, step % frequency + 1))


def _as_periods(days: list[str], frequency: int | None) -> list[str]:
    return [period_of(day, frequency) for day in days] if frequency else days


def _each(numbers: np.ndarray, write: Callable[..., str], *more: np.ndarray) -> list[str]:
    try:
        rows = zip(numbers.tolist(), *more, strict=True)
        return [write(*row) if np.isfinite(row[0]) else "" for row in rows]
    except OverflowError:
        raise NotUnderstood("a date outside the years 1 to 9999") from None
