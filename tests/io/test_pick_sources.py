"""Picks in workbooks, with station files or marked names, and in formats that are only named."""

import struct
import zipfile

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose

import resolvex_ops as rx
from resolvex_ops.cli import main


@pytest.fixture
def file(tmp_path):
    def file(content, name="picks"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return file


def named_rows(names, separator=","):
    rows = [["shot", "sx", "rx", "t"], *([name, 0, x, x / 2] for x, name in enumerate(names, 1))]
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
@pytest.mark.parametrize("names", [["#7", "B2", "%x", "!9", "B5"], ["#1", "#2", "#3", "#4", "#5"]])
def test_names_that_start_like_comments_are_rows(file, names, separator):
    picks = rx.read_picks(file(named_rows(names, separator)))
    assert (picks.receivers[:, 0].tolist(), picks.dropped) == ([1, 2, 3, 4, 5], 0)
    assert "names start like comments" in picks.notes[0]


@pytest.mark.parametrize(
    "content",
    [
        named_rows(["B1", "#B2", "B3"]),
        named_rows(["B1", "# late", "B3"]),
        "sx,rx,t\n0,1,5\n#0,2,6\n# shots 1, 2 and 3 were repeated\n0,3,7\n",
    ],
)
def test_rows_that_are_commented_out_are_counted(file, content):
    picks = rx.read_picks(file(content))
    assert (picks.receivers[:, 0].tolist(), picks.dropped) == ([1, 3], 1)
    assert "Dropped 1 of 3 picks: 1 commented out." in picks.notes


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("sx,rx,t,err # by eye, in rain", "0,8,4,0.5"),
        ("# sx rx t err  % sz and rz are 0", "0 8 4 0.5"),
        ("sx;rx;t;err // 2 shots", "0;8;4;0,5"),
        ("sx,rx,t,trace # in file,err", "0,8,4,1,0.5"),
        ("Shot #,sx,rx,t,err", "1,0,8,4,0.5"),
    ],
)
def test_a_comment_after_the_names(file, header, row):
    picks = rx.read_picks(file(f"{header}\n{row}\n"))
    assert (picks.receivers.tolist(), picks.times[0], picks.errors[0]) == ([[8, 0]], 4, 0.5)


def test_gslib_nulls_are_missing(file):
    head = "Site\n4\nsx\nrx\nt\nerr\n"
    picks = rx.read_picks(file(head + "0 1 1e21 1\n0 2 -999 1\n0 3 6 -999\n0 4 8 0.25\n"))
    assert (picks.times.tolist(), picks.errors.tolist()) == ([6, 8], [0.25, 0.25])
    with pytest.raises(rx.InputError, match=r"line 8.*lacks a position"):
        rx.read_picks(file(head + "0 1 2 1\n0 -999 4 1\n"))
    assert len(rx.read_picks(file(head + "0 -998 2 1\n0 -999 4 1\n"))) == 2


SHOTS = "7 -5 0 12.5\n3 40 0 14\n"
GEOPHONES = "3 10 0 13\n4 20 0 13.25\n7 30 0 13.5\n"
NUMBERED = "7 3 0.010 0.009 0.012\n7 7 0.021 0.020 0.022\n3 4 0.013 0.011 0.015\n"
COLUMNS = "s,g,t,tmin,tmax"


@pytest.mark.parametrize(
    ("picks", "columns", "shots", "geophones"),
    [
        (NUMBERED, COLUMNS, SHOTS, GEOPHONES),
        ("shot receiver time earliest latest\n" + NUMBERED, None, SHOTS, GEOPHONES),
        ("Shot No;Geophone;t;t_min;t_max\n" + NUMBERED.replace(" ", ";"), None, SHOTS, GEOPHONES),
        (NUMBERED, COLUMNS, SHOTS.replace(" 0 ", " "), GEOPHONES.replace(" 0 ", " ")),
        (
            NUMBERED,
            COLUMNS,
            "Elevation [m],Shot,X [m]\n12.5,7,-5\n14,3,40\n",
            "station;x [cm];z [cm];type\n3;1000;1300;a\n4;2000;1325;a\n7;3000;1350;b\n",
        ),
    ],
)
def test_numbered_picks_with_station_files(file, picks, columns, shots, geophones):
    stations = {"sources": file(shots, "s"), "receivers": file(geophones, "g")}
    found = rx.read_picks(file(picks), columns=columns, **stations)
    assert_allclose(found.sources, [[-5, -12.5], [-5, -12.5], [40, -14]])
    assert_allclose(found.receivers, [[10, -13], [30, -13.5], [20, -13.25]])
    assert_allclose(found.errors, [0.0015, 0.001, 0.002])
    assert found.elevation


def test_stations_in_wells_and_on_a_map(file):
    def sources(content):
        stations = file(content, "stations")
        options = {"columns": "s,g,t", "sources": stations, "receivers": stations}
        return rx.read_picks(file("1 2 9\n"), **options).sources.tolist()

    assert sources("id,x,depth\n1,0,6\n2,9,8\n") == [[0, 6]]
    assert sources("1 655000 4190000\n2 655003 4190004\n") == [[655000, 4190000, 0]]
    assert sources("1 2\n2 9\n") == [[2, 0]]


@pytest.mark.parametrize(
    ("picks", "geophones", "message"),
    [
        (NUMBERED.replace("3 4", "3 5"), GEOPHONES, "line 3: receiver 5 is not in"),
        (NUMBERED, GEOPHONES + "4 25 0 13\n", "line 4: station 4 has two positions"),
        (NUMBERED, GEOPHONES.replace(" 0 ", " "), "3 coordinates, but .* 2"),
        (NUMBERED, "x,y,z\n1,2,3\n", "need a number"),
        (NUMBERED, "id x y depth\n" + GEOPHONES, "one gives depths and one elevations"),
        (NUMBERED.replace("0.022", "0.0205"), GEOPHONES, "line 2.*outside tmin to tmax"),
        ("2\n0 0\n5 0\n1\n1 2 0.01\n", GEOPHONES, "its own positions"),
        (NUMBERED, None, "give both"),
    ],
    ids=lambda value: value if value and "\n" not in value else "",
)
def test_station_files_that_do_not_fit(file, picks, geophones, message):
    stations = {"sources": file(SHOTS, "s"), "receivers": geophones and file(geophones, "g")}
    with pytest.raises(rx.InputError, match=message):
        rx.read_picks(file(picks), columns=COLUMNS, **stations)


@pytest.mark.parametrize(("header", "columns"), [("", COLUMNS), ("", None), ("s g t a b\n", None)])
def test_numbered_picks_alone_name_the_flags(file, header, columns):
    with pytest.raises(rx.InputError, match="--sources and --receivers"):
        rx.read_picks(file(header + NUMBERED), columns=columns)


def test_info_takes_station_files(file, capsys):
    flags = ["--sources", file(SHOTS, "s"), "--receivers", file(GEOPHONES, "g")]
    assert main(["info", *map(str, [file(NUMBERED), "--columns", COLUMNS, *flags])]) == 0
    assert "12.5 to 14" in capsys.readouterr().out


@pytest.fixture
def workbook(tmp_path):
    def workbook(**sheets):
        book = openpyxl.Workbook()
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.dat")
        return tmp_path / "book.dat"

    return workbook


SHEET = [
    ["Line 4, picked in May"],
    [],
    [None, "Source X", "Receiver X", "Time\n[ms]", "remark"],
    [None, 0, 1234.5, 1 / 3, 'weak, "late"'],
    [None, 0, 20, None],
    [None, 0, "30", 12.125],
]


def test_a_workbook_reads_as_its_table(workbook, capsys):
    path = workbook(about=[["Crew", "B"]], picks=SHEET)
    picks = rx.read_picks(path)
    assert (picks.receivers[:, 0].tolist(), picks.time_unit) == ([1234.5, 30], "ms")
    assert_allclose(picks.times, [1 / 3, 12.125], rtol=1e-15)
    assert (picks.dropped, picks.notes[0]) == (1, "Of 2 sheets, 'picks' is read.")
    assert main(["info", str(path)]) == 0
    assert "2 in 2-D" in capsys.readouterr().out


def test_workbooks_that_are_refused(workbook, file):
    with pytest.raises(rx.InputError, match="sheets 'north', 'south'"):
        rx.read_picks(workbook(north=SHEET, south=SHEET))
    with pytest.raises(rx.InputError, match="sheet 'a', line 7: t is '#DIV/0!'"):
        rx.read_picks(workbook(a=[*SHEET, [None, 0, 40, "#DIV/0!"]]))
    with zipfile.ZipFile(path := file(b""), "w") as archive:
        archive.writestr("xl/workbook.xml", "<")
    with pytest.raises(rx.InputError, match="damaged workbook"):
        rx.read_picks(path)


TX_IN = "".join(
    "{:10.3f}{:10.3f}{:10.3f}{:10d}\n".format(*row)
    for row in [(5, -1, 0, 0), (2.5, 0.61, 0.02, 1), (1, 0.93, 0.02, 1), (0, 0, 0, -1)]
)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (struct.pack("<4H", 0x3A55, 1, 96, 24) + bytes(4000), "SEG-2.*convert it to SEG-Y"),
        (struct.pack(">4H", 0x3A55, 1, 96, 24) + bytes(4000), "SEG-2.*convert it to SEG-Y"),
        ("1 2\n0.00 3.00\n0.0 8.5 1\n3.0 12.5 1\n/ -6.0\n", r"Refrapy's \.rp.*as \.sgt"),
        (TX_IN, r"RAYINVR's tx\.in.*as a table"),
    ],
    ids=["SEG-2", "big-endian SEG-2", "rp", "tx.in"],
)
def test_other_formats_are_named_with_the_way_to_convert(file, capsys, content, message):
    for columns in (None, "sx,rx,t,_"):
        with pytest.raises(rx.InputError, match=message):
            rx.read_picks(file(content), columns=columns)
    assert main(["info", str(file(content))]) == 2
    assert message[:5] in capsys.readouterr().err


def test_a_table_that_starts_like_tx_in_is_read(file):
    picks = rx.read_picks(file("0 1.0 0.0 0\n0 2.0 0.5 1\n"), columns="sx,rx,t,valid")
    assert np.array_equal(picks.times, [0.5])
