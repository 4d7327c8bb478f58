"""The columns of a weather table, and what each service leaves unsaid about its own."""

import re
from dataclasses import dataclass
from functools import partial

from qssp_opt.files.tables import Column, Layout
from qssp_opt.files.tables.units import COVER, TIME, split_header
from qssp_opt.network.ground.positions import LAT, LON
from qssp_opt.network.ground.stations import Stations
from qssp_opt.network.ground.weather.places import station_called


@dataclass(frozen=True)
class Service:
    name: str
    columns: str  # its names for the total cloud cover
    unit: str = ""  # where its files state none
    solar_time: str = ""  # a pattern for the note that says that times go by longitude


SERVICES = (
    Service("ERA5", "tcc totalcloudcover"),  # other models use these names for percent
    Service("NASA POWER", "cloudamt", "percent", r"\bLST\b"),
    Service("Meteostat", "cldc", "oktas"),
    Service("DWD", "vn nm", "oktas"),
)
# What services write for "no value". -1 is DWD's for a sky that could not be seen.
FILL_VALUES = (-1, -9, -99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -99999, -32767, -32768)
FILL_VALUES_ABOVE = (255, 999, 999.9, 9999, 99999)

INSTEAD = "give weather as CSV, xlsx, JSON or NetCDF"
VALUES = ("cloud", "transmittance")
ZONES = {
    "offset": Column(
        "zonedoffsetseconds zonedoffset zonedoffsethours zonedoffsetminutes utcoffset tzoffset "
        "timezoneoffset",
        shown="utc_offset",
    ),
    "zone": Column("timezone tz localtimezone", hints="zone|offset|^tz", shown="timezone"),
}
PLACES = {
    "station": Column(
        "station name stationname site sitename city location place observatory ogs stationid "
        "stationsid siteid wmo id",
        hints="station|site|name|city|place",
    ),
    "location": Column("locationid", shown="location_id"),  # Open-Meteo's count of its places
    "lat": LAT,
    "lon": LON,
}
CLOCK = {
    "valid": Column("validtime valid validdatetime verificationtime", TIME, shown="valid_time"),
    "time": Column(
        "time datetime timestamp timeutc zoned messdatum zeit uhrzeit obstime observationtime "
        "forecasttime targettime dt dtiso",
        TIME,
    ),
    "date": Column("date validdate datum yyyymmdd", TIME),
    "year": Column("year yr yyyy jahr", TIME),
    "month": Column("month mo mm monat", TIME),
    "day": Column("day dy dd tag", TIME),
    "day_of_year": Column("doy dayofyear", TIME),
    "hour": Column("hour hr hh hhmm hourofday stunde", TIME, hints="hour"),
    "minute": Column("minute mn", TIME),
    "lead": Column("step lead leadtime forecasthour forecaststep forecastperiod fxx"),
    "key": Column("key index"),  # where pandas puts a frame's index
}
COLUMNS = {
    **ZONES,
    **PLACES,
    **CLOCK,
    "transmittance": Column("transmittance transmission transmissivity", COVER, "transmi"),
    "cloud": Column(
        "cloudcover cloud clouds cloudfraction cloudiness cloudamount cloudareafraction cloudsall "
        f"skycover tcdc clt bedeckung {' '.join(service.columns for service in SERVICES)}",
        COVER,
        hints="cloud",
        shown="cloud_cover",
    ),
}

_WHAT = r"(?:total[ _])?(?:clouds?(?:[ _]?cover)?|tcc|transmittance)"
_WIDE = re.compile(
    rf"(?P<before>{_WHAT}[ _:.]+)?(?P<name>.+?)(?P<after>[ _:.]+{_WHAT})?"
    r"(?P<unit>[ _]*(?:%|pct|percent|oktas?|[(\[][^()\[\]]*[)\]]))?",
    re.IGNORECASE,
)


def service_of(header: str) -> Service:
    name = "".join(split_header(header)[0])
    return next((s for s in SERVICES if name in s.columns.split()), Service("", ""))


@dataclass(frozen=True)
class WideHeader:
    """The header of a column that holds one place's values, such as "cloud_Zürich (%)"."""

    name: str
    what: str = ""
    unit: str = ""

    @classmethod
    def of(cls, header: str, stations: Stations) -> "WideHeader":
        parts = _WIDE.fullmatch(header[:200])
        if not parts or station_called(header, stations) >= 0:
            return cls(header)
        what, unit = parts["before"] or parts["after"] or "", parts["unit"] or ""
        return cls(parts["name"], (what + unit).casefold(), re.sub(f"(?i){_WHAT}", "", unit))


def _is_station(stations: Stations, header: str) -> bool:
    return station_called(WideHeader.of(header, stations).name, stations) >= 0


def layout_for(stations: Stations) -> Layout:
    return Layout(
        COLUMNS,
        required=("time|valid|date|day|day_of_year|key", "cloud|transmittance|*"),
        example="station,time,cloud_cover, or time and a column named after each station",
        series=partial(_is_station, stations),
        series_quantity=COVER,
        may_repeat=("time",),
        searched_rows=2000,  # Open-Meteo lists each of its places above the header
        instead=INSTEAD,
    )
