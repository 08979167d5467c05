"""An expiry's time on the clock that trades use: its sessions, over the sessions in a year."""

import datetime
from collections.abc import Sequence

import numpy as np

from jaxpricer.market.calendars import schedule, sessions_a_year, sessions_until
from jaxpricer.market.options.timestamps import NEW_YORK

# The share of a session's variance that has come by its opening. Prices of the S&P 500's morning
# and afternoon options on one day typically show 0.4 or less.
_OVERNIGHT = 1 / 3


def trading_years(
    calendar: str,
    quoted: datetime.datetime,
    days: Sequence[datetime.date],
    mornings: Sequence[bool],
) -> np.ndarray:
    """From a New York time to the close of each day, or to its opening if it is a morning.

    Days on which the exchange is shut count for nothing.

    >>> friday, next_friday = datetime.datetime(2023, 5, 5, 16, 15), datetime.date(2023, 5, 12)
    >>> (252 * trading_years("XNYS", friday, [next_friday] * 2, [False, True])).round(2).tolist()
    [5.0, 4.33]
    """
    known, ends = schedule(calendar, quoted.date(), max(days)), np.array(days, "datetime64[D]")
    known.check_covers(quoted.date(), max(days))
    in_utc = quoted.replace(tzinfo=NEW_YORK).astimezone(datetime.UTC)
    now = np.datetime64(in_utc.replace(tzinfo=None))
    latest = max(int(known.opens.searchsorted(now, "right")) - 1, 0)
    opens, closes = known.opens[latest], known.closes[latest]
    rest_of_session = np.clip((closes - now) / (closes - opens), 0, 1)
    whole = sessions_until(calendar, np.full(len(ends), known.sessions[latest]), ends)
    not_reached = (1 - _OVERNIGHT) * (np.array(mornings) & np.isin(ends, known.sessions))
    return np.maximum(rest_of_session + whole - not_reached, 0) / sessions_a_year(calendar)
