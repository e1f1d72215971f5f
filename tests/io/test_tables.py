import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import resolvex_ops as rx
from resolvex_ops.core.limits import LIMITS

PLAIN = """sx,sz,rx,rz,t [ms],err [ms]
0,2.5,1500.5,1,1039.967,0.8
0,2.5,1500.5,-1.25,939.5,0.75
-3.5,4,1200,1.5,837.125,0.8
"""
HEAD, BODY = PLAIN.split("\n", 1)
VALUES = np.loadtxt(BODY.splitlines(), delimiter=",")
COLUMNS = "sx,sz,rx,rz,t,err"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "picks.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return rx.read_picks(path, **options)

    return read


def table(picks):
    return np.column_stack([picks.sources, picks.receivers, picks.times, picks.errors])


def each_line(change, content=PLAIN):
    return "".join(change(line) + "\n" for line in content.splitlines())


SPACED = BODY.replace(",", " ")
FORMS = {
    "plain": PLAIN,
    "semicolons": PLAIN.replace(",", ";"),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "tabs": PLAIN.replace(",", "\t"),
    "tabs and decimal commas": PLAIN.replace(",", "\t").replace(".", ","),
    "padding tabs": HEAD.replace(",", "\t") + "\n" + BODY.replace(",", "\t\t"),
    "spaces": PLAIN.replace(",", " "),
    "spaces and decimal commas": PLAIN.replace(",", "  ").replace(".", ","),
    "comma and space": PLAIN.replace(",", ", "),
    "quoted": each_line(lambda line: '"' + line.replace(",", '","') + '"'),
    "quoted decimal commas": each_line(
        lambda line: '"' + line.replace(",", '","').replace(".", ",") + '"'
    ),
    "thousands": PLAIN.replace("1500.5", '"1,500.5"').replace("1200", '"1,200"'),
    "thousands with points": PLAIN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
    "upper case": PLAIN.upper(),
    "long names": "Source X,Source Depth,Receiver X,Receiver Depth,Travel Time (ms),Error\n" + BODY,
    "long names, spaces": "Source X Source Z Receiver X Receiver Z Time (ms) Std\n" + SPACED,
    "snake case": "x_s,z_s,x_r,z_r,time_ms,sigma_ms\n" + BODY,
    "radar names": "TxX,TxZ,RxX,RxZ,tt/msec,uncertainty\n" + BODY,
    "fullwidth brackets": PLAIN.replace("[", "（").replace("]", "）"),
    "row of units": f"{COLUMNS}\n,,,,ms,ms\n{BODY}",
    "commented header": "# " + PLAIN.replace(",", " "),
    "wrapped header": PLAIN.replace("t [ms]", '"t\n[ms]"'),
    "title": "Survey 12, line 3, 2024 03 15\n\n" + PLAIN,
    "comments": f"# a\n{HEAD}\n% b\n" + each_line(lambda line: line + " # c, d", BODY),
    "empty rows": PLAIN.replace("\n", "\n\n,,,,,\n"),
    "trailing separators": PLAIN.replace("\n", ",,\n"),
    "extra columns": f"id,{HEAD},remark\n" + each_line(lambda line: f'S 1,{line},"a, b"', BODY),
    "wrapped remark": f"{HEAD},remark\n" + each_line(lambda line: f'{line},"a\nb"', BODY),
    "ditto marks": f"{HEAD},remark\n" + each_line(lambda line: f'{line},"', BODY),
    "two files joined": PLAIN.replace("-3.5", HEAD + "\n-3.5"),
    "total": f"id,{HEAD}\n" + each_line(lambda line: f"a,{line}", BODY) + "Total,1,9,4,1,2,2\n",
    "minus signs": PLAIN.replace("-", "−"),
    "fortran": PLAIN.replace("939.5", "9.395D+02"),
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "no last line end": PLAIN.rstrip(),
    "gslib": "Title 1\n6\n" + HEAD.replace(",", "\n") + "\n" + SPACED,
    "gslib, no title": "\n6\n" + HEAD.replace(",", "\n") + "\n" + SPACED,
    **{
        encoding: ("Arrenæs\n" + PLAIN).encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "latin-1")
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_read_alike(read, form):
    picks = read(FORMS[form])
    assert_array_equal(table(picks), VALUES)
    assert (picks.time_unit, picks.dropped, picks.elevation) == ("ms", 0, False)


@pytest.mark.parametrize("above", ["", "Line 3 of 2024\n", "a,b,c,d,e,f\n"])
def test_columns_stand_in_for_a_header(read, above):
    with pytest.raises(rx.InputError, match="--columns"):
        read(above + BODY)
    picks = read(above + BODY, columns=COLUMNS)
    assert_array_equal(table(picks), VALUES)
    assert picks.time_unit is None


def test_utf_8_is_known_from_a_few_signs(read):
    rows = "A1,0,2.5,1500.5,1,1039.967,0.8\nB3,−3.5,4,1200,1.5,837.125,0.8\n"
    assert read(f"name,{HEAD}\n{rows}").sources[1, 0] == -3.5


def test_columns_skip_and_reorder(read):
    picks = read("a b c d 7 1 2\ne f g h 8 3 5\n", columns=["_"] * 4 + ["t", "rx", "sx"])
    assert picks.times.tolist() == [7, 8]
    assert picks.sources.tolist() == [[2, 0], [5, 0]]


def test_first_row_without_a_time_is_counted(read):
    assert read("0,1,\n0,2,3\n", columns="sx,rx,t").dropped == 1


@pytest.mark.parametrize(
    ("names", "options", "error", "unit"),
    [
        ("t [ms],err [µs]", {}, 0.002, "ms"),
        ("t_s,err_ms", {}, 0.002, "s"),
        ("times,errors", {}, 2, None),
        ("t [ms],err [%]", {}, 0.8, "ms"),
        ("t [ms],err [ms]", {"time_unit": "ns"}, 2, "ns"),
        ("t,err [ms]", {"time_unit": "seconds"}, 0.002, "s"),
        ("Zeit [s],Fehler [ms]", {"columns": COLUMNS}, 0.002, "s"),
    ],
)
def test_times_keep_their_unit_and_errors_follow(read, names, options, error, unit):
    picks = read(f"sx,sz,rx,rz,{names}\n0,1,5,1,40,2\n", **options)
    assert (picks.times[0], picks.time_unit) == (40, unit)
    assert picks.errors[0] == pytest.approx(error)


def test_units_in_columns_of_their_own(read):
    head = "sx,rx,t,err [us],time_unit,Length Unit\n"
    picks = read(head + "0,9,4,500,ms,ft\n0,12,5,500,msec,ft\n")
    assert (picks.time_unit, picks.length_unit, picks.errors[0]) == ("ms", "ft", 0.5)
    assert read(head + "0,9,4,500,ms,unknown\n").length_unit is None
    with pytest.raises(rx.InputError, match="time_unit differs"):
        read(head + "0,9,4,500,ms,ft\n0,12,5,500,s,ft\n")


def test_a_header_in_another_language_still_gives_units(read):
    picks = read("Quelle [m];Ziel [m];Zeit [s];Fehler [ms]\n0;5;0,01;2\n", columns="sx,rx,t,err")
    assert (picks.time_unit, picks.length_unit, picks.errors[0]) == ("s", "m", 0.002)


def test_elevations_are_negated_and_lengths_share_a_unit(read):
    picks = read("sx [m],source elevation [cm],rx [m],receiver elevation [m],t\n0,150,9,2,1\n")
    assert picks.sources.tolist() == [[0, -1.5]]
    assert picks.receivers.tolist() == [[9, -2]]
    assert (picks.elevation, picks.length_unit) == (True, "m")


@pytest.mark.parametrize("vertical", "yz")
def test_a_profile_read_as_depth_says_so(read, vertical):
    picks = read(f"sx,s{vertical},rx,r{vertical},t\n0,600,5,601,1\n0,600,9,603,2\n")
    assert "selev" in picks.notes[0]


def test_dropped_picks_are_counted_and_repeats_kept(read):
    rows = ["4,1", "4,1", "0,1", "-1,1", ",1", "#N/A,1", "NaN,1", "4,0", "4,FALSE"]
    picks = read("sx,rx,t,valid\n" + "".join(f"0,8,{row}\n" for row in rows))
    assert (len(picks), picks.dropped) == (2, 7)
    assert picks.notes == (
        "Dropped 7 of 9 picks: 2 with valid = 0, 3 with no time, 2 with a time of 0 or less.",
    )


def test_missing_errors(read):
    head = "sx,rx,t,err\n"
    assert read(head + "0,1,9,0\n0,2,9,\n").errors is None
    assert read(head + "0,1,9,1\n0,2,9,\n0,3,9,3\n").errors.tolist() == [1, 2, 3]


def test_reciprocal_mismatches_are_reported(read):
    head, rows = "sx,rx,t,err\n", "0,10,5,0.1\n10,0,5.1,0.1\n0,20,10,0.1\n20,0,12,0.1\n"
    (note,) = read(head + rows).notes
    assert note.startswith("1 of 2 reciprocal pairs")
    assert "by 2, joins (0, 0) and (20, 0)" in note
    assert read(head + rows.replace("0.1", "1")).notes == ()


def test_implausible_velocities_are_reported(read):
    rows = "0,10,10\n0,20,19\n0,30,25\n"
    assert read("sx,rx,t [ms]\n" + rows).notes == ()
    assert "1.053 m/s" in read("sx,rx,t [s]\n" + rows).notes[0]
    assert "1 of 4 picks" in read("sx,rx,t [ms]\n" + rows + "0,40,0.03\n").notes[0]


def test_a_cut_inside_the_last_number_is_noted(read):
    content = "sx,rx,t\n" + "".join(f"0,{x},{x}.125\n" for x in range(1, 9))
    assert read(content[:-1]).notes == ()
    assert "cut short" in read(content[:-3]).notes[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "holds no data"),
        (BODY + PLAIN, "line 1.*header is on line 4"),
        (HEAD, "no rows of picks"),
        (PLAIN[:-14], "line 4.*4 values, where 6.*cut short"),
        (PLAIN.replace("939.5", "9x"), "line 3: t is '9x'"),
        (PLAIN.replace("939.5", "9_39"), "line 3: t is '9_39'"),
        (PLAIN.replace("939.5", "inf"), "line 3: t is 'inf'"),
        (PLAIN.replace("939.5", "939,5"), "line 3.*7 values.*decimal comma"),
        (PLAIN.replace("-3.5", "#DIV/0!"), "line 4: sx is '#DIV/0!'"),
        (PLAIN.replace("-3.5", ""), "line 4.*lacks a position"),
        (PLAIN.replace("0.75", "-1"), "line 3.*negative error"),
        (PLAIN.replace(",", ";").replace("939.5", "939,5"), "line 3.*other rows use '.'"),
        (PLAIN.replace(",", " ").replace("939.5", ""), "line 3.*5 values"),
        (PLAIN.replace("err [ms]", "time"), r"both 't \[ms\]' and 'time'"),
        (PLAIN.replace("rz", "tiefe"), "no column for rz"),
        (PLAIN.replace("rz", "a").replace("sz", "b"), "only one coordinate"),
        (PLAIN.replace("rz", "relev"), "both depths and elevations"),
        (PLAIN.replace("t [ms]", "t [samples]"), "'samples'.*--time-unit"),
        (PLAIN.replace("t [ms]", "t"), "errors are in ms.*--time-unit"),
        (FORMS["wrapped remark"].replace("837.125", "x"), "line 6"),
        ("sx\trx\tt\n0\t5\t1,234\n", "1.234 or 1234"),
        ("sx,rx,t\n0,5,0\n", "no usable pick"),
        (b"PK\x03\x04" + bytes(50), "save the sheet as CSV"),
        (bytes(range(256)), "not text"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_refusals_name_the_cause(read, content, message):
    with pytest.raises(rx.InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": "sx,sz,rx,rz,t"}, "6 values, where 5"),
        ({"columns": "sx,sz,rx,rz,t,oops"}, "'oops'"),
        ({"columns": "sx,sz,rx,rz,_,err"}, "no time column"),
        ({"time_unit": "m"}, "time unit must be"),
    ],
)
def test_bad_options(read, options, message):
    with pytest.raises(rx.InputError, match=message):
        read(PLAIN, **options)


def test_limits(read, monkeypatch):
    monkeypatch.setattr(LIMITS, "picks", 2)
    with pytest.raises(rx.InputError, match="3 picks are past the limit of 2"):
        read(PLAIN)
    monkeypatch.setattr(LIMITS, "pick_bytes", 10)
    with pytest.raises(rx.InputError, match="limit of 10 bytes"):
        read(PLAIN)


def test_a_long_table_keeps_every_digit_and_its_line_numbers(read, rng):
    values = rng.uniform(1, 9, (5000, 6))
    lines = [COLUMNS, *(",".join(map(repr, row)) for row in values.tolist())]
    assert_array_equal(table(read("\n".join(lines))), values)
    lines[4321] += "x"
    with pytest.raises(rx.InputError, match="line 4322: err"):
        read("\n".join(lines))


def test_field_crosshole_with_wrong_names(field_data):
    path = field_data / "picks" / "AM13_data.eas"
    with pytest.raises(rx.InputError, match=r"no time column.*--columns"):
        rx.read_picks(path)
    picks = rx.read_picks(path, columns=COLUMNS, time_unit="ns")
    assert_array_equal(table(picks), np.loadtxt(path, skiprows=8))
    assert picks.notes == ()


def test_field_crosshole_with_a_wrong_unit(field_data):
    path = field_data / "picks" / "AM1234_data.eas"
    assert "implausible" in rx.read_picks(path).notes[0]
    picks = rx.read_picks(path, time_unit="ns")
    assert_allclose(table(picks), np.loadtxt(path, skiprows=10), rtol=0)
    assert picks.notes == ("The times are taken as ns, though the file implies ms.",)
