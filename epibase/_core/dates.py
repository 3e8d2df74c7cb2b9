"""Dates given as arguments."""

from __future__ import annotations

import datetime
import re

import numpy as np
import pandas as pd

from epibase._core.errors import InputError

DateLike = str | datetime.date | np.datetime64
DAY = pd.Timedelta(days=1)
WEEK = pd.Timedelta(days=7)


def as_date(value: DateLike, what: str = "The date") -> pd.Timestamp:
    """A calendar day. Text must be year first, as 01/02/2020 could mean two days."""
    try:
        if isinstance(value, str) and not re.match(r"\d{4}[-/]\d\d?[-/]\d", value):
            raise ValueError(value)
        if not isinstance(value, str | datetime.date | np.datetime64):
            raise ValueError(value)
        return pd.Timestamp(value).tz_localize(None).normalize().as_unit("ns")
    except (ValueError, AttributeError) as error:
        raise InputError(f"{what} is {value!r}; write it as YYYY-MM-DD.") from error
