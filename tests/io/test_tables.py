"""Data as people have it."""

import random
import warnings

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest

import gpusmc
from gpusmc.io import files
from gpusmc.io.series import read_rows

VALUES = [1200.5, -3.25, np.nan, 7]
CLEAN = "year,y\n2001,1200.5\n2002,-3.25\n2003,\n2004,7\n"


def read(data, model="ar1"):
    return read_rows(gpusmc.Model(model)._definition, data)


FORMS = {
    "clean": CLEAN,
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-le"),
    "UTF-8 mark and quotes": '\ufeff"year"," Y "\r\n2001,"1,200.5"\r\n2002,"−3.25"\r\n2003,"#N/A"\r\n2004,"7"',
    "German": "sep=;\nJahr;y;Größe\n2001;1.200,5;a\n2002;-3,25;b\n2003;;c\n2004;7;d\n".encode("cp1252"),
    "title and empty rows": "Readings, by year\n,\n" + CLEAN.replace("2002", ",\n\n2002") + ",\n,\n",
    "aligned": "# note\n year       y\n 2001  1200.5\n 2002   -3.25\n 2003     NaN\n 2004       7\n",
    "NumPy's header": "# year y\n2001 1.2005e3\n2002 -3.25\n2003 nan\n2004 7\n",
    "padded": CLEAN.replace("\n", ",,\n"),
    "one bare column": "1200.5\n-3.25\nNA\n7\n\n",
    "one column with decimal commas": "y\n1200,5\n-3,25\nn/a\n7\n",
    "one column from pandas": 'y\n1200.5\n-3.25\n""\n7\n',
}


@pytest.mark.parametrize("form", FORMS)
def test_text_forms(write, form):
    np.testing.assert_array_equal(read(write(FORMS[form], "data.txt")).values[:, 0], VALUES)


def test_binary_and_in_memory_forms(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["About these data"])
    sheet = book.create_sheet()
    for row in [
        ["A title"],
        [],
        [None, "year", "y"],
        *([None, 2001 + k, None if np.isnan(v) else v] for k, v in enumerate(VALUES)),
    ]:
        sheet.append(row)
    book.save(tmp_path / "a.xlsx")
    np.save(tmp_path / "a.npy", VALUES)
    np.savez(tmp_path / "a.npz", y=VALUES, other=[1])
    listed = [1200.5, -3.25, None, 7.0]
    forms = [
        *tmp_path.iterdir(),
        pd.DataFrame({"Y": pd.array(listed, "Float64")}),
        pl.DataFrame({"y": listed}),
        pd.Series(VALUES),
        listed,
    ]
    for form in [*forms, np.ma.masked_equal([1200.5, -3.25, 0, 7], 0)]:
        np.testing.assert_array_equal(read(form).values[:, 0], VALUES)


def test_a_title_and_a_note_around_dated_columns(write):
    path = write(
        "Exchange rates\nDay YYYY/MM/DD Wdy A/B\n1 1997/01/02 Thu 0.5\n2 1997/01/06 Mon 0.6\n(C) 2015 by a "
        "service, somewhere far\n",
        "rates.txt",
    )
    with pytest.warns(RuntimeWarning, match="line 5.*note below"):
        rows = read(gpusmc.Series(path, columns={"y": "a/b"}, time="YYYY/MM/DD"))
    assert rows.values[:, 0].tolist() == [0.5, 0.6] and rows.gaps[1] == 4


def test_array_fields_and_integers(write):
    for header in ("y[0],y[1]", "y_1,y_2", "Y0,Y1"):
        assert read(write(f"{header}\n1,2\n", "a.csv"), "tracking").values.tolist() == [[1, 2]]
    assert read(gpusmc.Series(write("9 1 2\n", "a.txt"), columns={"y": [2, 1]}), "tracking").values.tolist() == [[2, 1]]
    counts = gpusmc.ParticleFilter("cox", 100, seed=1).run(write("t,y\n0,3\n1,NA\n2,2.0\n", "a.csv"))
    assert counts.log_evidence_steps[1] == 0 and counts.log_evidence < 0
    with pytest.raises(gpusmc.DataError, match="row 1.*2.5 is not a 32-bit integer"):
        read([1, 2.5], "cox")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("-3.25", "3x"), r"bad\.csv, line 3, column 'y': '3x'"),
        (CLEAN.replace("1200.5", "inf"), "line 2.*'inf'"),
        (CLEAN.replace("-3.25", "-3,25"), "line 3: expected 2 cells but found 3"),
        (CLEAN + "2005\n", "line 6: expected 2 cells"),
        (CLEAN + "Total,1204\n", "line 6.*summary"),
        (CLEAN.replace(",y", ",flow"), "no column for the field real y.*'flow'"),
        (CLEAN.replace("year", "y"), "2 columns named"),
        (CLEAN.replace("2002,", '2002,"'), "line"),
        ('a,y\n1,"1,200"\n', "decimal comma or a thousands"),
        ("a;y\n1;1,5\n2;2.5\n", "decimal comma, but"),
        ("y\n1\n2\n\n3\n4\n", "line 4.*write NA"),
        ("1,2\n3,4\n", "2 unnamed columns"),
        ("1x\n2\n3\n", "1x"),
        ("y\n", "no rows"),
        ("", "no rows"),
        (b"PK\x03\x04 cut short", "cannot read"),
        (b"\x00\x01\x02" * 50, "not a text table|no rows|no column"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_refused(write, text, message):
    with pytest.raises(gpusmc.DataError, match=message):
        read(write(text, "bad.csv"))


def test_dates(write):
    assert read(gpusmc.Series(write("d,y\n28 Feb 2024,1\n1-Mar-2024,1\n", "a.csv"), time="d")).gaps[1] == 2
    assert read(gpusmc.Series(write("d,y\n12/01/2024,1\n13/01/2024 6:00,1\n", "a.csv"), time="d")).gaps[1] == 1.25
    with pytest.raises(gpusmc.DataError, match="day first or month first"):
        read(gpusmc.Series(write("d,y\n01/02/2024,1\n02/02/2024,1\n", "a.csv"), time="d"))


def test_limits_and_pickles(write, tmp_path, monkeypatch):
    np.save(tmp_path / "objects.npy", np.array([{}]))
    with pytest.raises(gpusmc.DataError, match="cannot read"):
        read(tmp_path / "objects.npy")
    monkeypatch.setattr(files, "LARGEST_FILE", 10)
    with pytest.raises(gpusmc.DataError, match="more than"):
        read(write(CLEAN, "a.csv"))


def test_random_tables_read_back_and_mangled_ones_give_our_error(write):
    chance, model, outcomes = random.Random(0), gpusmc.Model("ar1")._definition, set()
    for _ in range(500):
        values = [round(chance.gauss(0, 50), 2) for _ in range(chance.randint(1, 6))]
        delimiter, end = chance.choice([",", ";", "\t", " ", "|", ", "]), chance.choice(["\n", "\r\n", "\r"])
        decimal = "." if "," in delimiter else chance.choice(".,")
        text = end.join(
            [f"n{delimiter}y", *(f"{k}{delimiter}{str(v).replace('.', decimal)}" for k, v in enumerate(values))]
        )
        content = bytearray(text.encode(chance.choice(["utf-8", "utf-8-sig", "utf-16"])))
        assert read_rows(model, write(bytes(content), "a.csv")).values[:, 0].tolist() == values
        for _ in range(chance.randint(1, 4)):
            place = chance.randrange(len(content) + 1)
            content[place : place + chance.randrange(3)] = bytes(
                chance.choices(b'\x00\xff\n\r",;# .e-9/', k=chance.randrange(3))
            )
        try:
            with warnings.catch_warnings(action="ignore"):
                outcomes.add(len(read_rows(model, write(bytes(content), "a.csv"))) > 0)
        except gpusmc.DataError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}
