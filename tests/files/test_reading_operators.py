"""Synthetic files in the layouts of operators' downloads: names, labels, units and hour-ending times."""

import pandas as pd
import pytest

from pp_drcc.files.histories import read_errors, read_history
from pp_drcc.validation import InputError

HOURS = pd.date_range("2024-01-15", periods=3, freq="h")


@pytest.fixture
def write(tmp_path):
    def write(header, rows, name="a.csv"):
        (tmp_path / name).write_text("\n".join([header, *rows, ""]), encoding="utf-8")
        return tmp_path / name

    return write


def timed(*cells):
    return [";".join(map(str, [time, *cells])) for time in HOURS]


@pytest.mark.parametrize(
    ("forecast", "actual", "site"),
    [
        ("Éolien prévu", "Éolien réalisé", "Éolien"),
        ("Prévision J-1 Consommation", "Consommation", "Consommation"),
        ("Demanda prevista", "Demanda real", "Demanda"),
        ("Previsione eolico", "Consuntivo eolico", "eolico"),
        ("Previsão eólica", "Eólica verificada", "eólica"),
        ("Prognozowane zapotrzebowanie [MW]", "Rzeczywiste zapotrzebowanie [MW]", "zapotrzebowanie"),
        ("Wind voorspeld", "Wind gemeten", "Wind"),
        ("Vindprognos", "Vind utfall", "Vind"),
        ("Tuulivoimaennuste", "Tuulivoima toteutunut", "Tuulivoima"),
        ("Prognostizierte Last", "Realisierte Last", "Last"),
        ("Demand_Forecast", "Demand_Outturn", "Demand"),
        ("wind_DA", "wind_RT", "wind"),
        ("metered_wind_forecast", "metered_wind_actual", "metered_wind"),
        ("Hoover Dam forecast", "Hoover Dam", "Hoover Dam"),
        ("Generation - Solar [MW] Day Ahead/ BZN|XX", "Solar - Actual Aggregated [MW]", "Solar"),
    ],
)
def test_pairs_in_many_languages(write, forecast, actual, site):
    assert read_errors(write(f"time;{actual};{forecast}", timed(13, 10))).to_dict("list") == {site: [3] * 3}


def test_names_that_only_look_like_roles(write):
    assert list(read_errors(write("time;Hoover Dam;Ciudad Real", timed(-1, 2)))) == [
        "Hoover Dam",
        "Ciudad Real",
    ]


@pytest.mark.parametrize("names", ["wind_forecast;solar_actual", "load forecast BZN|A;load actual BZN|B"])
def test_unlike_sites_do_not_pair(write, names):
    with pytest.raises(InputError, match="no forecast and actual to pair"):
        read_errors(write(f"time;{names}", timed(10, 13)))


def test_the_only_columns_of_two_files_pair_with_a_word(write):
    paths = [write("time;Wind - daily", timed(10)), write("time;Wind - live", timed(13), "b.csv")]
    with pytest.warns(UserWarning, match="Paired the forecast 'Wind - daily' with the actual 'Wind - live'"):
        assert read_errors(paths).iloc[:, 0].tolist() == [3] * 3


def test_prices_and_empty_sites_are_left_out(write):
    header = "time;a_forecast;a_actual;b_forecast;b_actual;price_forecast;price_actual"
    with pytest.warns(UserWarning, match="Left out") as caught:
        errors = read_errors(write(header, timed(10, 13, 5, "n/e", 50, 60)))
    assert errors.to_dict("list") == {"a": [3] * 3}
    assert "'price_forecast', 'price_actual'" in str(caught[0].message)
    assert "sites 'b'" in str(caught[1].message)


@pytest.mark.parametrize(
    ("unit", "factor"),
    [("(万kW)", 10), ("(千kW)", 1), ("(МВт)", 1), ("[кВт·ч]", 1e-3), ("(MWmed)", 1), ("(kW; SCADA 1)", 1e-3)],
)
def test_more_units(write, unit, factor):
    errors = read_errors(write(f'time;"a forecast {unit}";"a actual {unit}"', timed(10, 13)))
    assert errors["a"].tolist() == pytest.approx([3 * factor] * 3)


@pytest.mark.parametrize(
    "unit",
    [
        *("[GJ]", "[kcal]", "(10 MW)", "(x1000 kW)", "(MW x 10)", "[MW] (x10)", "in thousand kW", "[MW/min]"),
        *("(GWh/d)", "(億kWh)", "(万千瓦)", "[daW]", "[A]", "[kV]", "(W/m2)", "[PLN/MWh]", "(MU)"),
    ],
)
def test_an_unknown_unit_is_not_mw(write, unit):
    with pytest.raises(InputError, match=r"unit of column .* is unknown|not power"):
        read_errors(write(f"time;forecast {unit};actual {unit}", timed(10, 13)))


@pytest.mark.parametrize("header", ["time;forecast [Foo];actual [Foo]", "Unit: Foo\ntime;forecast;actual"])
def test_what_may_be_a_unit_is_named(write, header):
    with pytest.warns(UserWarning, match="Foo.* is no known unit"):
        read_errors(write(header, timed(10, 13)))


def test_a_column_of_units_counts_in_every_row(write):
    rows = timed("a", 10, 13, "kW") + timed("b", 10, 13, "MW")
    errors = read_errors(write("time;site;forecast;actual;unit", rows))
    assert errors.iloc[0].to_dict() == pytest.approx({"a": 0.003, "b": 3})
    rows = [f"{time};10;13;MW" for time in pd.date_range("2024-01-15", periods=300, freq="h")]
    with pytest.raises(InputError, match="is in MW, kW"):
        read_errors(write("time;forecast;actual;unit", [*rows, "2025-01-01 00:00;10;13;kW"]))


ZONES = [("DK1", "Solar", 1), ("DK1", "Wind", 2), ("DK2", "Solar", 3), ("DK2", "Wind", 4)]


def test_labels_in_two_columns_and_a_time_of_issue(write):
    rows = [
        f"{time - pd.Timedelta(seconds=607 + error)};{time};{area};{kind};100;{100 + error}"
        for time in HOURS[::-1]
        for area, kind, error in ZONES
    ]
    path = write("TimestampUTC;HourUTC;PriceArea;ForecastType;ForecastDayAhead;ForecastCurrent", rows)
    errors = read_errors(path, "ForecastDayAhead", "ForecastCurrent")
    assert errors.to_dict("list") == {f"{area} {kind}": [error] * 3 for area, kind, error in ZONES}
    assert list(errors.index) == list(HOURS.tz_localize("UTC"))
    one = read_errors(path, {"x": "DK2 Solar ForecastDayAhead"}, "DK2 Solar ForecastCurrent")
    assert one.to_dict("list") == {"x": [3] * 3}


@pytest.mark.parametrize("names", [(), ("DAM", "ACTUAL")])
def test_numbers_beside_the_value_are_no_sites(write, names):
    runs = [("DAM", 100), ("HASP", 50), ("ACTUAL", 103)]
    rows = [row for hub in ("NP15", "SP15") for run, mw in runs for row in timed(hub, run, mw, mw // 7)]
    errors = read_errors(write("START_GMT;TRADING_HUB;MARKET_RUN_ID;MW;GROUP", rows), *names)
    assert errors.to_dict("list") == {"NP15": [3] * 3, "SP15": [3] * 3}


def test_midnight_closes_the_day(write):
    rows = [f"2024-01-{day};{end % 24:02}:00;100;{76 + end}" for day in (15, 16) for end in range(1, 25)]
    errors = read_errors(write("Date;Time;forecast;actual", rows))
    assert errors["site"].tolist() == [*range(-23, 1)] * 2
    assert list(errors.index) == list(pd.date_range("2024-01-15", periods=48, freq="h"))


def test_sites_in_blocks_with_a_missing_row(write):
    times = pd.date_range("2024-01-15", periods=250, freq="h")
    rows = [f"{time};{bus};1000;{1000 + bus}" for bus in (309, 317) for time in times]
    with pytest.warns(UserWarning, match="1 of 250 rows.*'317'"):
        errors = read_errors(write("time;bus;forecast;actual", rows[:300] + rows[301:]))
    assert errors.to_dict("list") == {"309": [309] * 249, "317": [317] * 249}
    assert list(errors.index) == list(times.delete(50))
    rows[400] = rows[400].replace(";1000;", ";x;")
    with pytest.raises(InputError, match="'x' in row 402, column 'forecast'"):
        read_errors(write("time;bus;forecast;actual", rows))


def test_labelled_rows_join_columns_through_the_repeated_hour(write):
    times = [f"2024-11-03 0{hour}:00" for hour in (0, 1, 1, 2)]
    zones = ("EDT", "EDT", "EST", "EST")
    rows = [
        f"{time};{zone};{name};{code};{100 + code * i}"
        for i, (time, zone) in enumerate(zip(times, zones, strict=True))
        for name, code in (("WEST", 1), ("NORTH", 2))
    ]
    paths = [
        write("Time Stamp;North;West", [f"{time};100;100" for time in times]),
        write("Time Stamp;Time Zone;Name;PTID;Integrated Load", rows, "b.csv"),
    ]
    with pytest.warns(UserWarning, match="Paired"):
        errors = read_errors(paths, timezone="America/New_York")
    assert errors.to_dict("list") == {"NORTH": [0, 2, 4, 6], "WEST": [0, 1, 2, 3]}
    assert list(errors.index) == list(pd.date_range("2024-11-03 04:00Z", periods=4, freq="h"))


def test_forecasts_of_several_issues_are_refused_by_name(write):
    rows = timed("2024-01-14 10:30", 10, 13) + timed("2024-01-14 12:30", 11, 13)
    with pytest.raises(InputError, match=r"rows 2, 5 .*differ in 'PublishTime'"):
        read_errors(write("StartTime;PublishTime;forecast;actual", rows))


def test_one_table_of_a_report(write):
    def table(name, columns, cells):
        rows = [f"D,X,{name},9,{time},{region},{cells}" for time in HOURS for region in ("NSW1", "SA1")]
        return [f"I,X,{name},9,SETTLEMENTDATE,REGIONID,{columns}", *rows]

    rows = (
        table("PRICE", "RRP,EEP", "50,0") + table("SUM", "UIGF,CLEARED", "10,13") + table("Z", "A,B", "1,2")
    )
    path = write("C,REPORT,2024/01/15,00:00:05", [*rows, "C,END OF REPORT,23"])
    with pytest.warns(UserWarning, match="several tables.*row 16"):
        assert read_errors(path, "UIGF", "CLEARED").to_dict("list") == {"NSW1": [3] * 3, "SA1": [3] * 3}


@pytest.mark.parametrize(
    ("spelling", "day", "ends"),
    [
        *((spelling, "2024-03-10", [1, 2, *range(4, 25)]) for spelling in ("{}", "{}:00")),
        *((spelling, "2024-03-10", [1, *range(3, 25)]) for spelling in ("{}", "{}:00")),
        *((spelling, "2024-11-03", [1, 2, *range(2, 25)]) for spelling in ("{}", "{}:00")),
        ("{}:00", "2024-11-03", [1, *range(1, 25)]),
        ("{}", "2024-11-03", range(1, 26)),
    ],
)
def test_hours_that_end_at_a_clock_change(write, spelling, day, ends):
    rows = [f"{day};{spelling.format(end)};100;{100 + i}" for i, end in enumerate(ends)]
    errors = read_errors(write("DeliveryDate;HourEnding;forecast;actual", rows), timezone="America/Chicago")
    assert errors["site"].tolist() == list(range(len(ends)))
    assert list(errors.index) == list(pd.date_range(day, periods=len(ends), freq="h", tz="America/Chicago"))


@pytest.mark.parametrize(
    ("timezone", "days"),
    [
        ("Europe/Lisbon", ["2024-03-30", "2024-10-26"]),
        ("Europe/Helsinki", ["2024-03-30", "2024-10-26"]),
        ("America/Los_Angeles", ["2024-03-09", "2024-11-02"]),
        ("Australia/Sydney", ["2024-04-06", "2024-10-05"]),
        ("America/Santiago", ["2024-04-05", "2024-09-07"]),
    ],
)
def test_each_zone_changes_at_its_own_hour(write, timezone, days):
    for day in days:
        times = pd.date_range(day, periods=130, freq="30min", tz=timezone)
        counts = times.to_series().groupby(times.date).cumcount() + 1
        rows = [f"{time.date()};{n};1000;{1000 + i}" for i, (time, n) in enumerate(counts.items())]
        errors = read_errors(write("Date;Settlement Period;forecast;actual", rows), timezone=timezone)
        assert errors["site"].to_dict() == dict(zip(times, range(130), strict=True))


def test_hour_2a_is_the_repeated_one(write):
    rows = [f"20231029;{hour};100;{100 + i}" for i, hour in enumerate([1, 2, "2A", *range(3, 25)])]
    errors = read_errors(write("Data;Godz.;prognoza;wykonanie", rows), timezone="Europe/Warsaw")
    times = pd.date_range("2023-10-29", periods=25, freq="h", tz="Europe/Warsaw")
    assert errors["site"].to_dict() == dict(zip(times, range(25), strict=True))


def test_periods_that_become_quarter_hours(write):
    rows = [f"2025-09-30;{n};100;103" for n in range(1, 25)] + [
        f"2025-10-01;{n};100;103" for n in range(1, 97)
    ]
    times = [
        *pd.date_range("2025-09-30", periods=24, freq="h"),
        *pd.date_range("2025-10-01", periods=96, freq="15min"),
    ]
    assert list(read_errors(write("Fecha;Periodo;previsto;medido", rows)).index) == times


@pytest.mark.parametrize(("shift", "taken"), [(0, "start"), (1, "end")])
def test_ends_beside_times_that_do_not_say(write, shift, taken):
    ends = write("Interval ending;wind", [f"{t + pd.Timedelta(hours=1)};{t.hour}" for t in HOURS])
    other = write("time;wind", [f"{t + pd.Timedelta(hours=shift)};{t.hour}" for t in HOURS], "b.csv")
    with pytest.warns(UserWarning, match=f"forecast file stamps each row by its end.*give the {taken}"):
        forecast, actual = read_history([ends, other])
    assert forecast["wind"].to_dict() == actual["wind"].to_dict() == dict(zip(HOURS, range(3), strict=True))


@pytest.mark.parametrize(
    "header", ["HourUTC", "UTCTime", "Minutes5UTC", "DATETIMEUTC", "GMTTime", "Time zone: UTC\ntime"]
)
def test_ways_to_say_utc(write, header):
    errors = read_errors(write(f"{header};forecast;actual", timed(10, 13)), timezone="Europe/Berlin")
    assert list(errors.index) == list(HOURS.tz_localize("UTC"))


def test_a_column_of_zones_says_utc(write):
    errors = read_errors(write("Datum;Zeitzone von;Prognose;Hochrechnung", timed("UTC", 10, 13)))
    assert list(errors.index) == list(HOURS.tz_localize("UTC"))


def test_part_of_a_british_day(write):
    rows = [f"2024-01-15;{period};10;13" for period in range(1, 25)]
    errors = read_errors(write("SettlementDate;SettlementPeriod;forecast;actual", rows))
    assert list(errors.index) == list(pd.date_range("2024-01-15", periods=24, freq="30min"))
