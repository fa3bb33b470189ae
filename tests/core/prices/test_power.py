"""Each kind of meter file, written from one known load and read back. Each refusal's advice is followed."""

import json

import numpy as np
import pandas as pd
import pytest

from energy_gym import EnergyGymError, read_power, read_prices
from energy_gym.prices.alongside import read_alongside
from energy_gym.prices.units import units_in
from support import shared_file

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

OSLO = "Europe/Oslo"
HOUR = pd.Timedelta(hours=1)
HALF = HOUR / 2


def known(first="2021-05-17", tz=OSLO, step="30min", days=2):
    end = pd.Timestamp(first) + pd.Timedelta(days=days)
    times = pd.date_range(first, end, freq=step, tz=tz, inclusive="left", unit="us")
    return pd.Series(np.random.default_rng(3).integers(10, 400, len(times)) / 50, times)


KW = known()
HOURLY = known(step="h")


def lines(heading, line, series=KW):
    return "\n".join([heading, *map(line, series.index, series)]) + "\n"


def in_kwh(heading):
    return lines(heading, lambda t, kw: f"{t:%F %R},{kw / 2}")


def utc(at):
    return at.tz_convert("UTC")


@pytest.fixture
def write(tmp_path):
    def written(text, name="meter.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return written


def assert_same(read, expected):
    assert list(read.index) == list(expected.index)
    np.testing.assert_allclose(read, expected, rtol=1e-8)


def nem12(*channels):
    rows = ["100,NEM12,202105200000,FROM,TO"]
    for channel, unit, share in channels:
        rows.append(f"200,4100000001,E1B1,1,{channel},N1,7,{unit},30,")
        for day, own in KW.groupby(KW.index.date):
            rows.append(f"300,{day:%Y%m%d},{','.join(map(str, own * share))},A,,,20210520000000,")
    return "\n".join([*rows, "900"])


KINDS = {
    "unit in the heading": in_kwh("time,Load (K Wh)"),
    "unit in a title": in_kwh("Contracted power,11 kW\nUnits,kWh\ntime,Usage"),
    "unit in a sentence": in_kwh("J W Smith: all figures in kWh\n\ntime,Usage"),
    "unit below the heading": in_kwh("time,Usage\n,[kWh]"),
    "unit in a footer": in_kwh("time,Usage") + "\nUsage: drawn from the grid (kWh)\n",
    "unit in a column": lines("time,amount,measure", lambda t, kw: f"{t:%F %R},{kw * 500},WH"),
    "unit in the cells": lines("time,Usage", lambda t, kw: f"{t:%F %R},{kw / 2} kWh"),
    "cost beside the load": lines("time,Usage kW,Cost", lambda t, kw: f"{t:%F %R},{kw},0.31"),
    "UTC in a title": lines("All times are UTC\ntime,kW", lambda t, kw: f"{utc(t):%F %R},{kw}"),
    "download time in a title": in_kwh("Time of export: 09:30 UTC\ntime,kWh"),
    "whole days of ends": lines("time,kW", lambda t, kw: f"{t + HALF:%F %R},{kw}"),
    "whole days of ends in UTC": lines("time,kW", lambda t, kw: f"{utc(t + HALF):%FT%TZ},{kw}"),
    "midnight closes its date": lines("day,time,kW", lambda t, kw: f"{t:%F},{t + HALF:%R},{kw}"),
    "range with a word": lines("when,kW", lambda t, kw: f"{t:%F %R} until {t + HALF:%R},{kw}"),
    "details above": in_kwh("Meter,First day,Last day\n881,2021-05-17,2021-05-18\n\ntime,kWh"),
    "details without a heading": in_kwh("From,2021-05-17,Meter,881\ntime,kWh"),
    "seconds late": lines("time,kWh", lambda t, kw: f"{t:%F %R}:0{int(kw)},{kw / 2}"),
    "renewables.ninja": lines(
        "# Renewables.ninja Wind (Point API) - 59.9, 10.7\n"
        "# Units: time in UTC, local_time in Europe/Oslo, electricity in kW, wind_speed in m/s\n"
        '# {"params": {"date_from": "2021-05-17", "capacity": "8", "height": 80, "raw": true}}\n'
        "time,local_time,electricity,wind_speed",
        lambda t, kw: f"{utc(t):%F %R},{t:%F %R},{kw},5.5",
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_gives_the_load_that_it_was_written_from(write, kind):
    assert_same(read_power(write(KINDS[kind]), tz=OSLO), KW / 1000)


READINGS = pd.Series([0, *KW.cumsum() / 2], KW.index.append(KW.index[-1:] + HALF)) + 7000
TWO_UNITS = lines("time,value,unit", lambda t, kw: f"{t:%F %R},{kw},kW\n{t:%F %R},{kw},kVAr")
ADVICE = {
    "readings": (lines("time,kWh", lambda t, r: f"{t:%F %R},{r}", READINGS), {"cumulative": True}),
    "columns": (lines("time,a kW,b kW", lambda t, kw: f"{t:%F %R},1.5,{kw}"), {"column": "b kW"}),
    "two units": (in_kwh("Units: kW or kWh\ntime,Usage"), {"unit": "kwh"}),
    "meters": (lines("time,name,kW", lambda t, kw: f"{t:%F %R},A,1\n{t:%F %R},B,{kw}"), {"zone": "B"}),
    "rows in two units": (TWO_UNITS, {"where": "unit=kW"}),
    "spelling": (lines("time,kW", lambda t, kw: f"{t:%Y/%j %Hh%M},{kw}"), {"time_format": "%Y/%j %Hh%M"}),
    "no year": (
        lines("time,kW", lambda t, kw: f"{t:%m/%d %R},{kw}"),
        {"time_format": "%m/%d %H:%M", "year": 2021},
    ),
    "heading": (
        lines("at,kW,note\nlocal time,mean", lambda t, kw: f"{t:%F %R},{kw},x"),
        {"header_row": 1},
    ),
}


@pytest.mark.parametrize("case", ADVICE)
def test_the_advice_of_a_refusal_leads_to_the_right_load(write, case):
    text, options = ADVICE[case]
    with pytest.raises(EnergyGymError) as refusal:
        read_power(write(text), tz=OSLO)
    message = str(refusal.value).replace(str(write(text)), "")
    assert all(f"{option}=" in message for option in options)
    assert "price" not in message
    assert_same(read_power(write(text), tz=OSLO, **options), KW / 1000)


def test_a_unit_that_is_not_found_is_mw_with_a_warning(write):
    path = write(in_kwh("System size (kW),4\ntime,Usage"))
    with pytest.warns(UserWarning, match="unit="):
        assumed = read_power(path, tz=OSLO)
    assert_same(assumed, KW / 2)
    assert assumed.attrs["reading"]["unit_assumed"]
    assert_same(read_power(path, tz=OSLO, unit="kWh"), KW / 1000)


def test_a_result_says_what_was_read_and_is_read_back_unchanged(write):
    load = read_power(write(KINDS["whole days of ends"]), tz=OSLO)
    reading = json.loads(json.dumps(load.attrs["reading"]))
    assert (reading["columns"], reading["stamps"], reading["unit"]) == (["time", "kW"], "end", "kW")
    assert "midnight" in reading["stamps_from"]
    assert "heading" in reading["unit_from"]
    assert OSLO in reading["tz_from"]
    assert_same(read_power(write(load.iloc[1:49].to_csv())), load.iloc[1:49])


@pytest.mark.parametrize(
    ("heading", "units"),
    [
        ("Load (K Wh)", ["kWh"]),
        ("loadKWH", ["kWh"]),
        ("energyWh", ["Wh"]),
        ("kilowatt-hours", ["kWh"]),
        ("P [Watts]", ["W"]),
        ("MWh/h", ["MW"]),
        ("EUR/kWh, W/m², kWp, flow, what", []),
    ],
)
def test_units_in_headings(heading, units):
    assert units_in(heading) == units


@pytest.mark.parametrize("stamps", ["start", "end"])
def test_each_row_of_energy_is_divided_by_its_own_length(write, stamps):
    minutes = np.array([30] * 48 + [10] * 144)
    ends = pd.Timestamp("2021-05-17") + pd.to_timedelta(minutes.cumsum(), "min")
    times = ends if stamps == "end" else ends - pd.to_timedelta(minutes, "min")
    load = read_power(pd.DataFrame({"time": times, "kWh": minutes / 20}), stamps=stamps)
    assert (load.index[0], len(load)) == (pd.Timestamp("2021-05-17"), 288)
    np.testing.assert_allclose(load, 0.003)


@pytest.mark.parametrize("minutes", [[15] * 96 + [60] * 6 + [15] * 96, [1440, 1440, 1380, 1440, 1440]])
def test_energy_in_rows_of_unclear_length_is_refused_and_then_held(minutes):
    minutes = np.array(minutes)
    times = pd.Timestamp("2021-03-26", tz=OSLO) + pd.to_timedelta(minutes.cumsum() - minutes, "min")
    frame = pd.DataFrame({"time": times, "kWh": minutes / 20})
    with pytest.raises(EnergyGymError, match="step_minutes="):
        read_power(frame)
    load = read_power(frame, step_minutes=15)
    assert (load.index[0], len(load)) == (times[0], minutes.sum() / 15)
    np.testing.assert_allclose(load, 0.003)


def test_meter_readings_leave_a_gap_and_a_restart_missing():
    readings = READINGS.copy()
    readings.iloc[50:] -= 7000
    load = read_power(readings.drop(readings.index[10]), unit="kWh", cumulative=True)
    assert_same(load, (KW / 1000).mask(np.isin(np.arange(96), [9, 10, 49])))


def test_a_rising_load_is_read_once_the_user_says_so(write):
    path = write(lines("time,kWh", lambda t, r: f"{t:%F %R},{r}", READINGS))
    assert_same(read_power(path, tz=OSLO, cumulative=False), READINGS / 500)


def test_a_log_of_changes_is_refused_and_then_held(write):
    seconds = [0, 7, 450, 900, 1013, 1100, 1777, 1800, 2250, 2261, 2700, 3150]
    watts = [100, 100, 300, 50, 50, 50, 50, 400, 800, 800, 60, 20]
    times = pd.Timestamp("2021-05-17") + pd.to_timedelta(seconds, "s")
    path = write(pd.DataFrame({"time": times, "W": watts}).to_csv(index=False))
    with pytest.raises(EnergyGymError, match=r"uneven.*step_minutes="):
        read_power(path)
    np.testing.assert_allclose(read_power(path, step_minutes=15) * 1e6, [200, 50, 600, 40])


def test_an_odd_step_is_refused_until_the_right_times_are_named():
    odd = pd.date_range("2021-01-01", periods=len(KW), freq="396min")
    frame = pd.DataFrame({"logged": odd, "at": KW.index, "kW": KW.to_numpy()})
    with pytest.raises(EnergyGymError, match=r"396 minutes.*time_column="):
        read_power(frame)
    assert_same(read_power(frame, time_column="at"), KW / 1000)


def test_days_scattered_over_months_are_refused_until_their_order_is_right(write):
    load = known("2021-05-01", days=4)
    path = write(lines("time,kW", lambda t, kw: f"{t:%d/%m/%Y %R},{kw}", load))
    with pytest.raises(EnergyGymError, match=r"missing.*dayfirst="):
        read_power(path, dayfirst=False)
    assert_same(read_power(path, tz=OSLO, dayfirst=True), load / 1000)


def test_pvgis_is_in_watts_and_utc(write):
    text = lines(
        "Slope: 35 deg.\nNominal power of the PV system (c-Si) (kWp):\t8.0\ntime,P,G(i),T2m,Int",
        lambda t, kw: f"{utc(t):%Y%m%d:%H}11,{kw * 1000},3.5,9.5,0.0",
        HOURLY,
    )
    assert_same(read_power(write(text + "\nP: output (W)\nT2m: air, at 2 m\n"), tz=OSLO), HOURLY / 1000)


def test_pvwatts_needs_a_year_and_ignores_summer_time(write):
    output = known("2021-03-27", "Etc/GMT-1", "h")
    text = lines(
        "DC System Size (kW),8\n\nMonth,Day,Hour,DC Array Output (W),AC System Output (W)",
        lambda t, kw: f"{t.month},{t.day},{t.hour},1.5,{kw * 1000}",
        output,
    )
    path = write(text + "Totals, , ,72,99000\n")
    with pytest.raises(EnergyGymError, match="year="):
        read_power(path, tz=OSLO)
    assert_same(read_power(path, tz=OSLO, year=2021), output / 1000)


def test_nem12_has_channels_and_flags(write):
    expected = known(tz="Australia/Brisbane") / 1000
    path = write(nem12(("E1", "KWH", 0.5), ("B1", "Wh", 50), ("Q1", "kVArh", 1)))
    with pytest.raises(EnergyGymError, match=r"E1, B1.*column="):
        read_power(path)
    assert_same(read_power(path, column="B1"), expected / 10)
    flagged = nem12(("E1", "kWh", 0.5)).replace("\n900", "\n400,47,48,N,,\n900")
    assert_same(read_power(write(flagged)), expected.mask(np.arange(96) >= 94))


@pytest.mark.parametrize("option", [{"year": 2020}, {"sheet": "A"}, {"time_format": "%d-%Y"}, {"unit": "J"}])
def test_an_option_that_cannot_be_heeded_is_refused(write, option):
    with pytest.raises(EnergyGymError, match=next(iter(option))):
        read_power(write(in_kwh("time,kWh")), **option)


def test_a_site_reads_as_read_power_does(write):
    table = read_alongside("load", write(KINDS["unit in a title"]), read_prices(HOURLY), None, [], lone=True)
    assert_same(table.iloc[:, 0], KW.resample("h").mean() / 1000)


def test_prices_whose_repeated_hour_shows_ends(write):
    prices = known("2021-10-30", step="h", days=3)
    path = write(lines("time,price", lambda t, p: f"{t.tz_localize(None) + HOUR},{p}", prices))
    with pytest.raises(EnergyGymError, match="stamps='end'"):
        read_prices(path, tz=OSLO, duplicates="first")
    assert_same(read_prices(path, tz=OSLO, stamps="end"), prices)


@pytest.mark.parametrize("day", ["2021-03-28", "2021-10-31"])
def test_ranges_of_elapsed_hours(write, day):
    prices = known(day, step="h", days=1)
    rows = [f"{day},{hour:02}-{hour + 1:02},{price}" for hour, price in enumerate(prices)]
    assert_same(read_prices(write("\n".join(["day,hours,price", *rows])), tz=OSLO), prices)


def test_json_ids_and_times_of_publication_are_not_the_data(write):
    def series(name, share):
        points = [{"at": t.isoformat(), "value": p * share} for t, p in HOURLY.items()]
        return {"id": int(share), "label": name, "data": {"published": "2021-05-16T11:00Z", "points": points}}

    path = write(json.dumps([series("Tariff", 3), series("Market", 1)]), "a.json")
    with pytest.raises(EnergyGymError, match=r"Market.*zone="):
        read_prices(path)
    assert_same(read_prices(path, "Market"), HOURLY)


def test_whole_numbers_under_a_zone_word_are_no_zones(write):
    path = write(lines("time,LMP,Set Point", lambda t, p: f"{t:%F %R},{p},{int(p)}", HOURLY))
    assert_same(read_prices(path, tz=OSLO), HOURLY)


def test_a_workbook_with_a_sheet_for_each_zone(tmp_path):
    path = tmp_path / "zones.xlsx"
    with pd.ExcelWriter(path) as book:
        for sheet, share in (("North", 2), ("South", 1)):
            (HOURLY * share).tz_localize(None).rename("price").to_excel(book, sheet_name=sheet)
    with pytest.raises(EnergyGymError, match=r"North, South.*sheet="):
        read_prices(path)
    assert_same(read_prices(path, tz=OSLO, sheet="South"), HOURLY)
    assert_same(read_prices(path, "south", OSLO), HOURLY)


def test_miso_has_its_date_in_the_title(write):
    prices = known("2021-06-03", "Etc/GMT+5", "h", 1)
    rows = ["Real Time LMPs", "06/03/2021", "Node,Type,Value," + ",".join(f"HE {n}" for n in range(1, 25))]
    rows += [f"X,Hub,{part}," + ",".join(map(str, prices * k)) for part, k in (("LMP", 1), ("MLC", 0.5))]
    assert_same(read_prices(write("\n".join(rows)), "X"), prices)


@pytest.mark.parametrize("step", ["h", "15min"])
def test_omie_has_spain_and_portugal(write, step):
    prices = known("2025-10-26", "Europe/Madrid", step, 1)
    rows = [f"2025;10;26;{count};{2 * price};{price};" for count, price in enumerate(prices, 1)]
    folder = write("\n".join(["MARGINALPDBC;", *rows, "*"]), "marginalpdbc_20251026.1").parent
    with pytest.raises(EnergyGymError, match=r"Spain, Portugal.*zone="):
        read_prices(folder)
    assert_same(read_prices(folder, "Spain"), prices)
    assert_same(read_prices(folder, "PT"), 2 * prices)
    report = [
        "OMIE - Mercado de electricidad;Fecha Emisión :25/10/2025 - 13:00;;26/10/2025;Precio;",
        ";" + ";".join(map(str, range(1, len(prices) + 1))),
        "Precio marginal en el sistema español (EUR/MWh);" + ";".join(map(str, prices)).replace(".", ","),
    ]
    assert_same(read_prices(write("\n".join(report), "report.txt")), prices)


def test_the_sample_of_each_kind_gives_what_is_expected():
    listing = shared_file("price-files/meters/expected.json")
    for case in json.loads(listing.read_text(encoding="utf-8")):
        read = read_prices if case["role"] == "prices" else read_power
        arguments = (listing.parent / case["file"], case["zone"], case["tz"])
        if "refuse" in case:
            with pytest.raises(EnergyGymError, match=case["refuse"]):
                read(*arguments)
            continue
        series = read(*arguments)
        assert (series.index[0], series.count()) == (pd.Timestamp(case["start"]), case["intervals"]), case
        assert series.mean() == pytest.approx(case["mean"], rel=1e-5), case


def test_a_ramp_that_was_read_and_written_reads_back(tmp_path):
    ramp = pd.Series(np.arange(48.0), pd.date_range("2024-01-01", periods=48, freq="h", name="time"))
    read_power(ramp, unit="kW").to_csv(tmp_path / "clean.csv")
    assert read_power(tmp_path / "clean.csv").tolist() == pytest.approx((ramp / 1000).tolist())


def test_hours_and_minutes_may_have_a_column_each(tmp_path):
    times, energy = pd.date_range("2024-03-01", periods=192, freq="15min"), np.arange(192) % 7 / 10
    parts = {name.title(): getattr(times, name) for name in ("year", "month", "day", "hour", "minute")}
    pd.DataFrame({**parts, "Load (kWh)": energy}).to_csv(tmp_path / "load.csv", index=False)
    load = read_power(tmp_path / "load.csv")
    assert (load.index.tolist(), load.tolist()) == (times.tolist(), pytest.approx(energy * 4 / 1000))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("unit", ["kWh", "kW"])
def test_the_advice_on_rows_in_two_units_keeps_the_unit(unit, tmp_path):
    times, energy = pd.date_range("2024-03-01", periods=96, freq="15min"), np.arange(96) % 7 / 10
    rows = [
        pd.DataFrame({"time": times, "value": k * energy, "unit": name})
        for k, name in ((1, "kWh"), (4, "kW"))
    ]
    pd.concat(rows).to_csv(tmp_path / "load.csv", index=False)
    with pytest.raises(EnergyGymError, match="zone="):
        read_power(tmp_path / "load.csv")
    assert read_power(tmp_path / "load.csv", zone=unit).tolist() == pytest.approx(energy * 4 / 1000)
