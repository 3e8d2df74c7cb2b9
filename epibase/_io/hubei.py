"""The Hubei outbreak of 2020: its 17 cities, and their cases from The Paper's running list."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from epibase._core.dates import DAY
from epibase._core.errors import InputError
from epibase._io.cells.dates import date_column
from epibase._io.cells.hints import Hints
from epibase._io.cells.numbers import parse_columns
from epibase._io.cells.sheet import Sheet, texts
from epibase._io.cells.sources import Walk

# The seat of each city, from GeoNames (CC BY 4.0). Then, from Table 4 of Liu et al. (2021):
# its urban population, its urban area in km², and its population adjusted for density.
_CITIES = (
    ("Wuhan", "武汉市", 30.5833, 114.2667, 9_180_000, 917.5, 9_180_000),
    ("Huangshi", "黄石市", 30.2471, 115.0481, 859_900, 260.36, 284_000),
    ("Shiyan", "十堰市", 32.6475, 110.7781, 734_400, 28.09, 1_920_100),
    ("Yichang", "宜昌市", 30.7144, 111.2847, 931_300, 35.11, 2_470_300),
    ("Xiangyang", "襄阳市", 32.0422, 112.1448, 1_325_700, 78.11, 2_250_000),
    ("Ezhou", "鄂州市", 30.3961, 114.8866, 459_700, 208.95, 101_100),
    ("Jingmen", "荆门市", 31.0336, 112.2047, 571_700, 30.83, 1_060_200),
    ("Xiaogan", "孝感市", 30.9269, 113.9222, 573_800, 109.02, 302_000),
    ("Jingzhou", "荆州市", 30.3503, 112.1903, 870_500, 52.62, 1_440_100),
    ("Huanggang", "黄冈市", 30.4514, 114.8704, 338_000, 102.0, 112_000),
    ("Xianning", "咸宁市", 29.8435, 114.3220, 413_200, 105.91, 161_200),
    ("Suizhou", "随州市", 31.7111, 113.3631, 502_500, 26.58, 950_000),
    ("Xiantao", "仙桃市", 30.3708, 113.4429, 405_000, 90.12, 182_000),
    ("Qianjiang", "潜江市", 30.4210, 112.8919, 437_400, 103.98, 184_000),
    ("Tianmen", "天门市", 30.6589, 113.1537, 299_200, 49.19, 182_000),
    ("Enshi", "恩施州", 30.3000, 109.4833, 283_900, 20.28, 397_400),
    ("Shennongjia", "神农架林区", 31.7569, 110.6725, 36_000, 1.62, 80_000),
)
_FIRST, _LAST = "2020-01-10", "2020-03-31"


def cities() -> pd.DataFrame:
    """The content of `hubei_cities.csv`."""
    columns = "region name_zh latitude longitude population urban_area_km2 adjusted_population"
    table = pd.DataFrame(_CITIES, columns=columns.split())
    return table.assign(density_ratio=(table["adjusted_population"] / table["population"]).round(4))


def cumulative_cases(raw: Path) -> pd.DataFrame:
    """The content of `hubei_cases.csv`, from the list of all announcements in China.

    A city's announcements are summed by day and dated a day earlier, since each morning's
    bulletin was about the day before. Imported cases belong to no city and are left out.
    """
    (table,) = Walk(Hints(encoding="gb18030")).each([raw], lambda sheet, _: _announcements(sheet))
    daily = table.pivot_table(index="date", columns="region", values="cases", aggfunc="sum")
    days = pd.date_range(_FIRST, _LAST, name="date")
    daily = daily.reindex(index=days, columns=pd.Index(cities()["region"], name="region"))
    return daily.fillna(0).cumsum().stack().astype(int).rename("cumulative_cases").reset_index()


def _announcements(sheet: Sheet) -> pd.DataFrame:
    headers = ("报道时间", "城市", "新增确诊")
    if not sheet.has(*headers):
        raise InputError(f"The Paper's list lacks one of the columns {', '.join(headers)}.")
    date, city, count = (sheet.folded.index(header) for header in headers)
    cells = sheet.cells([date, city, count])
    regions = texts(cells[city]).map({chinese: name for name, chinese, *_ in _CITIES}).dropna()
    if regions.empty:
        raise InputError("The list names no city of Hubei.")
    cells = cells.loc[regions.index]
    days = pd.DatetimeIndex(date_column(sheet, cells[date])) - DAY
    cases = parse_columns(sheet, cells[[count]], [count])[count]
    return pd.DataFrame({"date": days, "region": regions.to_numpy(), "cases": cases})
