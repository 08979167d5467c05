"""Days on which an exchange closed although they had been scheduled as sessions.

`exchange_calendars` does not say when a holiday became known. These tables do. They count only
where it has the day as closed.
"""

import datetime

_US_ANNOUNCED = {
    "1994-04-27": "1994-04-23",
    "2004-06-11": "2004-06-07",
    "2007-01-02": "2006-12-29",
    "2018-12-05": "2018-12-01",
    "2025-01-09": "2024-12-30",
}
_US_CALENDARS = ("XNYS", "XCBF", "CMES", "IEPA")

ANNOUNCED = {
    **dict.fromkeys(_US_CALENDARS, _US_ANNOUNCED),
    "XLON": {
        "2011-04-29": "2010-11-23",
        "2012-06-04": "2010-01-05",
        "2012-06-05": "2010-01-05",
        "2020-05-08": "2019-06-07",
        "2022-06-02": "2020-11-12",
        "2022-06-03": "2020-11-12",
        "2022-09-19": "2022-09-10",
        "2023-05-08": "2022-11-06",
    },
    "XASX": {"2022-09-22": "2022-09-11"},
    "XNZE": {"2022-09-26": "2022-09-12"},
    "XSHG": {"2020-01-31": "2020-01-27"},
}
"""Days of mourning and new or moved holidays, each with the day on which it became known."""

OPENED = {
    "XLON": {"2012-05-28": "2010-01-05", "2020-05-04": "2019-06-07", "2022-05-30": "2020-11-12"}
}
"""The days that holidays were moved away from, which so became sessions; dated in the same way."""

SUDDEN = {
    **dict.fromkeys((*_US_CALENDARS, "XTSE"), "1970-01-01/2199-12-31"),
    "ASEX": "2008-03-04/2008-03-05 2015-06-29/2015-07-31",
    "XBUE": "2002-01-07/2002-01-16 2002-04-22/2002-04-26",
    "XDUB": "2018-03-02",
    "XHKG": "1999-09-16 2001-07-06 2001-07-25 2008-08-06 2008-08-22 2011-09-29 2013-08-14 "
    "2016-08-02 2016-10-21 2017-08-23 2020-10-13 2021-10-13 2023-07-17 2023-09-01 2023-09-08 "
    "2024-09-06",
    "XIDX": "2008-10-09/2008-10-10",
    "XIST": "2023-02-08/2023-02-14",
    "XLJU": "2023-08-14",
    "XPHS": "2011-09-27 2012-08-07 2014-07-16 2014-09-19 2014-12-08 2017-09-12",
    "XPRA": "2002-08-14",
    "XTAI": "2002-09-06 2004-08-24/2004-08-25 2004-10-25 2005-07-18 2005-08-05 2007-09-18 "
    "2008-07-28 2008-09-29 2009-08-07 2012-08-02 2013-08-21 2014-07-23 2015-07-10 2015-09-29 "
    "2016-07-08 2016-09-27/2016-09-28 2019-08-09 2019-09-30 2023-08-03 2024-07-24/2024-07-25 "
    "2024-10-02/2024-10-03",
    "XTKS": "2020-10-01",
}
"""Storms, failures and suspensions: days, or first/last spans whose ad hoc holidays all count."""


def announced_closures(calendar: str, last_year: int) -> dict[str, str]:
    """A calendar's `ANNOUNCED`, and in the US each Juneteenth since it became a holiday."""
    closures = dict(ANNOUNCED.get(calendar, {}))
    if calendar in _US_CALENDARS:
        for year in range(2022, last_year + 1):
            day = datetime.date(year, 6, 19)
            nearest_weekday = day + datetime.timedelta({5: -1, 6: 1}.get(day.weekday(), 0))
            closures[str(nearest_weekday)] = "2021-09-30"
    return closures
