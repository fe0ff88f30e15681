"""Files in their publishers' layouts, with invented rows."""

import bz2
import datetime
import gzip
import io
import json
import lzma
import random
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
import rdata

import gpusmc
from gpusmc.io import dates, files
from gpusmc.io.series import read_rows

GAP = np.nan
AR1 = gpusmc.Model("ar1")._definition
MONTHS = "Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec"
TWELVE = list(range(1, 13))
DESTATIS = """GENESIS-Tabelle: 12345-0001
Index: Land, Monate;;;
Land;;;
;;Index;Änderung
;;2020=100;in (%)
2022;November;105,2;+4,2
2022;Dezember;1.106,0;-
2023;Januar;...;x
__________
"Zu 2023:
vorläufig"
© Amt, 2024
Stand: 12.03.2024 / 10:00:00
"""
EUROSTAT = (
    "freq,unit,geo\\TIME_PERIOD\t2020-Q1 \t2020-Q2 \t2020-Q3 \nQ,PC,AA\t1.5 \t: \t2.5 bp\nQ,PC,BB\t3.5 p\t: c\t4.5 \n"
)
ACROSS = (
    'Province/State,Country/Region,Lat,1/30/20,1/31/20,2/1/20\n,"East, '
    'South",1.5,0,1,2\nUpper,North,2.5,3,4,5\nLower,North,3.5,6,7,8\n'
)
STACKED = "KEY,geo,unit,TIME_PERIOD,y,FLAG\n" + "".join(
    f"X:1,{geo},PC,{2018 + k},{k + lift},\n" for geo, lift in (("AA", 0), ("BB", 10)) for k in range(3)
)
TICKERS = "Price,Close,Close,Open,Open\nTicker,AA,BB,AA,BB\nDate,,,,\n2024-01-02,1,2,3,4\n2024-01-04,5,6,7,8\n"


def column(name, **options):
    return {"columns": {"y": name}, **options}


# The text, how it is asked for, its values, and the gaps between its times.
LAYOUTS = {
    "FRED's text": (
        'Title:     A rate\nSeries ID: RATE\nDate Range: 2020-01-01 to 2020-03-01\nNotes:     It says "so" '
        "here.\n\nDATE        VALUE\n2020-01-01    3.5\n2020-02-01      .\n",
        column("VALUE", time="DATE"),
        [3.5, GAP],
        [31],
    ),
    "Yahoo": (
        "Date,Close,Adj Close\n2024-03-08 00:00:00-05:00,1,2\n2024-03-11 00:00:00-04:00,null,null\n",
        column("Adj Close", time="Date"),
        [2, GAP],
        [3 - 1 / 24],
    ),
    "two tickers, by name": (TICKERS, column("Close BB", time="Date"), [2, 6], [2]),
    "two tickers, by where": (TICKERS, column("Open", time="Date", where={"Ticker": "AA"}), [3, 7], [2]),
    "NOAA's comments": (
        "# Missing months are\n# denoted by -99.99.\n#\n"
        + "# more\n" * 500
        + "2001 11 370.1\n2001 12 -99.99\n2002 1 371.3\n",
        column(2, time=0),
        [370.1, GAP, 371.3],
        [1 / 12, 1 / 12],
    ),
    "NOAA's titles": (
        "Anomalies\nUnits: Degrees Celsius\nBase Period: 1901-2000\nMissing: "
        "-999\nDate,Value\n185012,-0.4\n185101,-999\n",
        column("Value", time="Date"),
        [-0.4, GAP],
        [31],
    ),
    "a buoy": (
        "#YY  MM DD hh mm WSPD\n#yr  mo dy hr mn m/s\n2023 01 01 01 00 5.0\n2023 01 01 00 30  MM\n2023 01 01 "
        "00 00 4.0\n",
        column("WSPD", time="YY"),
        [4, GAP, 5],
        [1 / 17520] * 2,
    ),
    "a grid with a code below": (
        f" 2001 2002\n 2001 {' '.join(map(str, TWELVE))}\n 2002 13{' -99.90' * 11}\n  -99.9\n  An index, from a "
        "laboratory\n",
        {},
        [*TWELVE, 13, *[GAP] * 11],
        None,
    ),
    "NASA's months": (
        f"Land-Ocean: Global Means\nYear,{MONTHS},J-D\n2001,{str(TWELVE)[1:-1]},6.5\n2002,13{',***' * 12}\n",
        {"time": "Year"},
        [*TWELVE, 13, *[GAP] * 11],
        None,
    ),
    "NASA's rules": (
        "An Index (C)\n-----------\n\nYear No_Smoothing  Lowess(5)\n----------------------------\n1880  -0.17  "
        "-0.09\n1881  -0.09  -0.13\n",
        column("No_Smoothing", time="Year"),
        [-0.17, -0.09],
        [1],
    ),
    "a repeated header": (
        "  Means in 0.01 degrees, base 1951-1980\n\nYear  Glob  Year\n1880  -17  1880\n\nYear  Glob  "
        "Year\n1881  ****  1881\n1882  3  1882\nYear  Glob  Year\n\nDivide by 100.\nExample -- Table Value :  40\n",
        column("Glob", time="Year"),
        [-17, GAP, 3],
        [1, 1],
    ),
    "days of the year": (
        "-BEGIN HEADER-\nLatitude -33.5\nThe value for missing source data that cannot be computed: -999\n-END "
        "HEADER-\nYEAR,DOY,y\n2021,1,3\n2021,2,-999.0\n",
        {"time": "YEAR"},
        [3, GAP],
        [1 / 365],
    ),
    "names with spaces": (
        "year   decimal date   y\n2001   2001.5   3\n2002   2002.5   4\n",
        {"time": "decimal date"},
        [3, 4],
        [1],
    ),
    "MATLAB's comments": ("% Run 12 of 2024\n%\n% t, y\n1 3\n2 4\n", {"time": "t"}, [3, 4], [1]),
    "the ECB's rates": (
        "Date,USD,JPY,\n2024-03-06,1.3,N/A,\n2024-03-04,1.1,2,\n",
        column("USD", time="Date"),
        [1.1, 1.3],
        [2],
    ),
    "the ECB's series": (
        'Data Source: a link\n,EXR.M.USD\n,"A rate, monthly"\nCollection:,Average (A)\nPeriod\\Unit:,[US '
        "dollar ]\n2024Feb,1.2\n2024Jan,1.1\n",
        column("EXR.M.USD", time=0),
        [1.1, 1.2],
        [31],
    ),
    "a key in brackets": (
        '"DATE","Dollar (EXR.D)"\n"04 Jan 1999","1.1"\n"05 Jan 1999","1.2"\n',
        column("EXR.D", time="DATE"),
        [1.1, 1.2],
        [1],
    ),
    "Eurostat's wide table": (EUROSTAT, {"where": {"geo": "BB"}, "time": "TIME_PERIOD"}, [3.5, GAP, 4.5], [91, 91]),
    "Eurostat's, by label": (EUROSTAT, column("AA"), [1.5, GAP, 2.5], None),
    "Eurostat's long table": (STACKED, {"where": {"geo": "BB"}, "time": "TIME_PERIOD"}, [10, 11, 12], [1, 1]),
    "Destatis": (DESTATIS.encode("cp1252"), column("Index", time=0), [105.2, 1106, GAP], [1 / 12] * 2),
    "Destatis's marks": (DESTATIS, column("Änderung"), [4.2, GAP, GAP], None),
    "dates across": (ACROSS, column("East, South", time="date"), [0, 1, 2], [1, 1]),
    "dates across, by where": (
        ACROSS,
        {"where": {"Country/Region": "North", "Province/State": "Lower"}},
        [6, 7, 8],
        None,
    ),
    "years across": (
        '"Source","Indicators",\n\n"Name","Code","2001","2000","1999",\n"East","E","3","..","1",\n',
        {"time": "year"},
        [1, GAP, 3],
        [1, 1],
    ),
    "R's write.table": ('"t" "y"\n"1" 5 1.5\n"2" 7 NA\n', {"time": "t"}, [1.5, GAP], [2]),
    "R's, of one column": ('"y"\n"1" 200\n"2" 300\n', {}, [200, 300], None),
    "R's, with commas": ('"t","y"\n"1",5,1\n"2",7,2\n', {}, [1, 2], None),
    "R's, unquoted": ("t\ty\nfirst\t5\t1.5\nsecond\t7\t2\n", {}, [1.5, 2], None),
    "R's dump": ("# data\nT <- 3L\n`y` <-\nc(1.5, NA,\n-2e-1)\nt <- 2:4\n", {"time": "t"}, [1.5, GAP, -0.2], [1, 1]),
    "R's dput": (
        'structure(list(d = structure(c(10, 12), class = "Date"), y = 1:2), class = "data.frame", row.names = '
        "c(NA, -2L))",
        {"time": "d"},
        [1, 2],
        [2],
    ),
    "BUGS": ("list(N=2, y=c(3, 4))", {}, [3, 4], None),
    "Stan's JSON": ('{"K": 2, "prior": [1, 2], "y": [0.5, "NaN", null]}', {}, [0.5, GAP, GAP], None),
    "JSON records": (
        '{"count": 2, "observations": [{"date": "2020-01-01", "y": "1.5"}, {"date": "2020-01-03", "y": "."}]}',
        {"time": "date"},
        [1.5, GAP],
        [2],
    ),
    "JSON lines": ('{"y": 1}\n{"y": 2}\n', {}, [1, 2], None),
    "JSON by time": (
        '{"description": {"missing": -999}, "data": {"185012": {"y": 1}, "185101": {"y": -999}}}',
        {},
        [1, GAP],
        None,
    ),
    "a JSON list": ("[1, 2.5]", {}, [1, 2.5], None),
    "along one line": ("1.5, 2.5, NA, 4\n", {}, [1.5, 2.5, GAP, 4], None),
    "along a long line": (" ".join(map(str, range(30_000))), {}, range(30_000), None),
    "along named lines": ("t,1,3,4\ny,5,6,7\n", {"time": "t"}, [5, 6, 7], [2, 1]),
    "units": ("day,y\n,1000\n1,3.5\n2,4.5 p\n", {"time": "day"}, [3.5, 4.5], [1]),
    "a logger": (
        '"TOA5","site","1234"\n"TIMESTAMP","RECORD","y"\n"TS","RN","Deg C"\n"","","Avg"\n"2024-01-01 '
        '00:00:00",0,1\n"2024-01-01 06:00:00",1,"NAN"\n',
        {"time": "TIMESTAMP"},
        [1, GAP],
        [0.25],
    ),
    "Markdown": ("| t | y |\n|---|---|\n| 1 | 5 |\n| 2 | 6 |\n", {}, [5, 6], None),
    "a fence, and an accent typed apart": (
        "```csv\nsite,y\nO\u0308,5\nb,6\n```\n",
        {"where": {"site": "Ö"}},
        [5],
        None,
    ),
    "ruled columns": ("t  y\n-- ----\n1  $5\n2  -$6\n-- ----\n", {}, [5, -6], None),
    "Destatis's dates across": (
        "Tabelle: 1\n;31.12.2020;31.12.2021\nA;13,5;14\nB;1;2\n",
        column("A", time="time"),
        [13.5, 14],
        [365],
    ),
    "footnotes": ("t,y\n1,5\n2,6\n,\n1) Provisional,\nSource:,An office\n", {}, [5, 6], None),
    "given marks": ("y\nfailed\n-1\n2\n", {"missing": [-1, "failed"]}, [GAP, GAP, 2], None),
    "a code that is real": ("# missing: -99\ny\n1\n-99\n2\n", {"missing": []}, [1, -99, 2], None),
    "thousands, by another column": ("y;rate\n1.120;3,5\n963;4\n", {}, [1120, 963], None),
    "thousands, as told": ("a;y\n1;1.120\n2;1.963\n", {"decimal": ","}, [1120, 1963], None),
    "dates, as told": ("d,y\n01/02/2024,1\n02/02/2024,2\n", {"time": "d", "date_format": "%m/%d/%Y"}, [1, 2], [31]),
    "digits, as told": ("d,y\n20191231,1\n20200101,2\n", {"time": "d", "date_format": ""}, [1, 2], [8870]),
    "lettered months": (
        "year\tperiod\ty\n2023\tM11\t1\n2023\tM12\t2\n2024\tM01\t3\n",
        {"time": "year"},
        [1, 2, 3],
        [1 / 12] * 2,
    ),
    "flags and a remark": (
        "  yyyy mm y\n  1853 1 8.4*\n  1853 2 ---\n  1853 3 9.5#  Provisional\n",
        {},
        [8.4, GAP, 9.5],
        None,
    ),
    "tabs around empty cells": (
        "a\tb\tsite\ty\n1\t1\tA\t1.5\n2\t1\tA\t\n3\t1\tA\t4\n4\t1\tA\t2\n",
        {},
        [1.5, GAP, 4, 2],
        None,
    ),
    "RDB": ("site\tday\ty\n15s\t20d\t14n\nA\t2024-01-01\t7\nA\t2024-01-03\t6\n", {"time": "day"}, [7, 6], [2]),
    "a commented header below prose": (
        "y = a rate\n\n# STN,DAY,  y\n\n 260,19010131, -4\n 260,19010201,\n",
        {"time": "DAY"},
        [-4, GAP],
        [1],
    ),
    "a date and an hour": ("date,time,y\n2024-01-01,06:00,1\n2024-01-01,18:00,2\n", {"time": "date"}, [1, 2], [0.5]),
}


def read(data, model=AR1, **options):
    return read_rows(model, gpusmc.Series(data, **options))


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts(write, name):
    text, options, values, gaps = LAYOUTS[name]
    rows = read(write(text, "data.txt"), **options)
    np.testing.assert_array_equal(rows.values[:, 0], values)
    if gaps:
        np.testing.assert_allclose(rows.gaps[1:], gaps, rtol=1e-6)


@pytest.mark.parametrize(
    ("first", "second", "gap"),
    [
        *[(f"2019{joint}12", f"2020{joint}01", 31) for joint in ("", "-", "/", "M", "-M", ".")],
        *[(f"2019{joint}4", f"2020{joint}1", 92) for joint in ("Q", "-Q", " Q", ":Q")],
        ("20191231", "20200101", 1),
        ("2019123118", "2020010100", 0.25),
        ("201912312330", "202001010000", 1 / 48),
        ("2019365", "2020001", 1),
        ("2020-W53", "2021-W01", 7),
        ("202052", "202101", 14),
        ("Q4 2019", "Q1 2020", 92),
        ("2019-S2", "2020-S1", 184),
        ("Dec 2019", "Jan 2020", 31),
        ("2019 DEC", "2020 JAN", 31),
        ("31-Dec-19", "1-Jan-20", 1),
        ("31. Dezember 2019", "1. Januar 2020", 1),
        ("12/31/19 11:00 PM", "1/1/20 12:00 AM", 1 / 24),
        ("12/2019", "01/2020", 31),
    ],
)
def test_spellings_of_times(write, first, second, gap):
    rows = read(write(f"date,y\n{first},1\n{second},2\n", "a.csv"), time="date")
    assert rows.gaps[1] == pytest.approx(gap) and dates.spelt(rows.times[1])[:3] == "202"


@pytest.mark.parametrize(
    ("year", "weeks"),
    [(2019, 52), (2020, 53), (2015, 53), (2014, 53), (2015, 52)],
    ids=["short", "both", "ISO", "MMWR", "MMWR short"],
)
def test_weeks_stay_seven_days_apart_over_a_new_year(year, weeks):
    frame = {"year": [year, year, year + 1, year + 1], "week": [weeks - 1, weeks, 1, 2], "y": [1, 2, 3, 4]}
    np.testing.assert_allclose(read(frame, time="year").gaps[1:] * 365.5, 7, atol=0.03)


def test_dates_in_digits_hold_for_the_start_for_updates_and_for_covariates():
    first = read(pd.DataFrame({"day": [20191230, 20191231], "y": [1, 2]}), time="day", start=20191130)
    later = read_rows(AR1, gpusmc.Series([3.0], time=[20200102]), first)
    assert [*first.gaps, *later.gaps] == [30, 1, 2]
    assert read([1.0, 2, 3], time=[20191229, 20191299, 20191300]).gaps[1] == 70
    with pytest.raises(gpusmc.DataError, match="2019-12-01 is not after 2019-12-31"):
        read_rows(AR1, gpusmc.Series([3.0], time=["2019-12-01"]), first)


@pytest.mark.parametrize(
    ("text", "options", "values", "message"),
    [
        ("y\n370\n-99.99\n371\n", {}, [370, -99.99, 371], r"line 3.*missing=\[-99.99\]"),
        ("y\n3\n9999\n4\n", {}, [3, 9999, 4], r"missing=\[9999\]"),
        ("# missing = -999\ny\n-2000\n-999\n5\n", {}, [-2000, GAP, 5], "among the other values"),
        ("Date,y\n2024-03-06,3\n2024-03-05,2\n", {}, [2, 3], "2024-03-06 back to 2024-03-05.*time='Date'"),
        ("t,y\n9,3\n8,2\n", {}, [3, 2], "If it is newest first"),
        ("date,y\n2024-03-05,1\n2024-03-07,3\n2024-03-06,2\n", {}, [1, 3, 2], "2024-03-06 comes after 2024-03-07"),
        (STACKED, {}, [0, 1, 2, 10, 11, 12], "where={'geo': 'AA'}"),
        ("t,site,y\n1,a,1\n1,b,2\n2,a,3\n2,b,4\n", {"time": "t"}, [1, 2, 3, 4], "where={'site': 'a'}"),
        ("country,y\nA,1\nA,2\nB,3\nB,4\n", {}, [1, 2, 3, 4], "where={'country': 'A'}"),
        ("a;y\n1;1.120\n2;963\n", {}, [1120, 963], "thousands.*decimal="),
        ('a,y\n1,"1,120"\n2,963\n', {}, [1120, 963], "thousands.*decimal="),
        ("a;y\n1;1.120\n2;1.087\n", {}, [1.12, 1.087], "thousands.*decimal="),
        ("a,y\n1,\n2,NA\n", {}, [GAP, GAP], "no values in column 'y'"),
        ("unix,y\n1700000060,3\n1700000000,2\n", {}, [3, 2], "If it is newest first"),
        ("Title,y\n1989,5\n1989 Q1,4\n1989 JAN,3\n", {}, [5, 4, 3], "mixes periods.*'1989' and '1989 JAN'"),
        ("year,period,y\n2023,M11,1\n2023,M12,2\n2023,M13,3\n2024,M01,4\n", {}, [1, 2, 3, 4], "'M13' is not a month"),
        ("SEAS YR y\nOND 1950 1\nNDJ 1950 2\nDJF 1951 3\n", {"time": "YR"}, [1, 2, 3], "at one time.*'SEAS'"),
        ("a,y\n1,1.5%\n2,-2 %\n", {}, [1.5, -2], "not as a hundredth"),
        ("a;y\n1;1,500%\n2;2,250%\n", {}, [1.5, 2.25], "not as a hundredth"),
        ("a,y\n1,-999%\n2,2%\n", {"missing": ["-999%"]}, [GAP, 2], "line 3.*not as a hundredth"),
        ("y\nmm\n1\n2\n", {}, [1, 2], "'mm' as part of the header"),
        (",y\n192607,1\n192608,2\n\n Annual factors\n,y\n1927,3\n", {}, [1, 2], "another table"),
    ],
)
def test_what_is_in_doubt_is_said(write, text, options, values, message):
    with pytest.warns(RuntimeWarning, match=message):
        np.testing.assert_array_equal(read(write(text, "a.csv"), **options).values[:, 0], values)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (STACKED, {"time": "TIME_PERIOD"}, "2018 is not after 2020.*where={'geo': 'AA'}"),
        (STACKED, {"where": {"geo": "CC"}}, "no row where geo is 'CC'.*'AA', 'BB'"),
        (STACKED, {"where": {"goe": "AA"}}, "did you mean 'geo'"),
        (ACROSS, {}, "dates across.*where={'Country/Region'"),
        (ACROSS, column("North"), "2 columns named 'North'.*'Upper North'"),
        (TICKERS, column("Close"), "'Close AA', 'Close BB'"),
        ("d,y\n2020Q1,1\n2020Q3,2\n2020Q2,3\n", {"time": "d"}, "line 4.*2020Q2 is not after 2020Q3"),
        ("d,y\n2020Q1,1\n", {"time": "d", "start": "2020Q2"}, "time 2020Q1, before the start at 2020Q2"),
        ("y\n1\nfailed\n", {}, r"missing=\['failed'\]"),
        ("t,y\n1,2,5\n2,3,5\n", {}, "expected 2 cells"),
        ("t,y\n1,<5\n2,3\n", {}, "'<5'"),
        ('{"y": [1, 2', {}, "not valid JSON"),
        ('{"a": {"y": [1]}, "b": {"y": [2]}}', {}, "'a', 'b' with sheet="),
        ("y <- system('ls')", {}, r"calls system\(\)"),
        ("y <- 1:1e12", {}, "expand"),
        ("<!DOCTYPE html>\n<p>Not found", {}, "web page"),
        (gzip.compress(b"y\n1\n" * 99)[:-9], {}, "cannot read"),
    ],
)
def test_refusals_name_the_cause_and_the_option(write, text, options, message):
    with pytest.raises(gpusmc.DataError, match=message):
        read(write(text, "a.csv"), **options)


def zipped(**members):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(f"{name}.csv", text)
    return content.getvalue()


def test_containers(write, tmp_path):
    frame = pd.DataFrame({"day": [3.0, 1.0], "y": [2.5, -99.99], "site": "a"})
    text = frame.to_csv(index=False).encode()
    contents = [module.compress(text) for module in (gzip, bz2, lzma)] + [zipped(notes="Of y\nsome,words", data=text)]
    contents += [frame.to_json(orient=way) for way in ("columns", "records", "split", "index", "table")]
    paths = [write(content, f"data{place}") for place, content in enumerate(contents)]
    narrow = pl.DataFrame(frame.to_dict("list")).cast({"y": pl.Float32})
    for place, save in enumerate(
        [
            narrow.write_parquet,
            narrow.write_ipc,
            lambda to: rdata.write_rds(to, frame),
            lambda to: rdata.write_rda(to, {"rain": frame}),
        ]
    ):
        save(path := tmp_path / f"binary{place}")
        paths.append(path)
    for path in paths:
        rows = read(path, time="day", missing=-99.99, where={"site": "a"})
        np.testing.assert_array_equal([rows.values[:, 0], rows.times], [[GAP, 2.5], [1, 3]], str(path))


def test_matrices_from_r_and_stan_have_a_row_for_each_time(write):
    tracking = gpusmc.Model("tracking")._definition
    for text in (
        "y <- structure(c(1, 3, 5, 2, 4, 6), .Dim = c(3, 2))",
        "list(y=structure(.Data=1:6, .Dim=c(3,2)))",
        json.dumps({"y": [[1, 2], [3, 4], [5, 6]]}),
    ):
        assert read(write(text, "data"), tracking).values.tolist() == [[1, 2], [3, 4], [5, 6]]


def test_sheets(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "a.xlsx"
    for row in (["Notes"], [], ["y", "A rate, per cent", "Updated in May"]):
        book.active.append(row)
    for lift, name in enumerate(["Monthly", "Revised"]):
        sheet = book.create_sheet(name)
        for row in (
            ["date", "y"],
            *([datetime.datetime(2020, k, 1), k + lift] for k in (1, 2)),
            [],
            ["Special value"],
            [":", "not available"],
        ):
            sheet.append(row)
        book.save(path)
        assert lift or read(path, time="date").gaps[1] == 31
    with pytest.raises(gpusmc.DataError, match="'Monthly', 'Revised' with sheet="):
        read(path)
    assert read(path, sheet="revised").values.tolist() == read(path, sheet=2).values.tolist() == [[2], [3]]
    with pytest.raises(gpusmc.DataError, match="did you mean 'Monthly'"):
        read(path, sheet="Monthy")


def test_the_size_limit_holds_for_what_a_file_expands_to(write, tmp_path, monkeypatch):
    text, book = b"y\n" + b"1\n" * 100_000, openpyxl.Workbook()
    for row in range(1, 400):
        book.active.cell(row, 16_000, 1)
    book.save(tmp_path / "sparse.xlsx")
    with pytest.raises(gpusmc.DataError, match="expands"):
        read(tmp_path / "sparse.xlsx")
    pl.DataFrame({"y": np.ones(100_000)}).write_parquet(tmp_path / "long")
    pl.DataFrame({"y": [1] * 100, "note": ["a" * 10_000] * 100}).write_parquet(tmp_path / "wordy")
    monkeypatch.setattr(files, "LARGEST_FILE", 100_000)
    for path in (write(gzip.compress(text), "a"), write(zipped(a=text), "b"), tmp_path / "long", tmp_path / "wordy"):
        with pytest.raises(gpusmc.DataError, match="once expanded, holds more than"):
            read(path)


def test_a_panel_from_one_table(write):
    for text, units in ((STACKED, [[0, 1, 2], [10, 11, 12]]), (EUROSTAT, [[1.5, GAP, 2.5], [3.5, GAP, 4.5]])):
        panel = gpusmc.Panel(gpusmc.Series(write(text, "a.csv"), time="TIME_PERIOD"), by="geo")
        assert list(panel) == ["AA", "BB"]
        np.testing.assert_array_equal([read_rows(AR1, unit).values[:, 0] for unit in panel.values()], units)


def test_mangled_layouts_are_read_or_give_our_error(write):
    chance, outcomes = random.Random(0), set()
    for text, options, *_ in [layout for layout in LAYOUTS.values() if len(layout[0]) < 1000] * 20:
        content = bytearray(text if isinstance(text, bytes) else text.encode())
        for _ in range(chance.randint(1, 3)):
            place = chance.randrange(len(content) + 1)
            content[place : place + chance.choice([0, 1, 5, 30])] = bytes(
                chance.choices(b'\n",;# .Q-9/:[(', k=chance.randrange(3))
            )
        try:
            with warnings.catch_warnings(action="ignore"):
                outcomes.add(len(read(write(bytes(content), "a.csv"), **options)) > 0)
        except gpusmc.DataError as error:
            outcomes.add("refused")
            assert not isinstance(error.__context__, LookupError | TypeError | StopIteration) or "R's" in str(error), (
                content
            )
    assert outcomes == {True, "refused"}
