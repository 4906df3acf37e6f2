import csv
import datetime

import pytest

from navbench.sim import InputError
from navbench.verification import new, run
from navbench.verification.config.reading import read_campaign
from support.engine import write_campaign

openpyxl = pytest.importorskip("openpyxl")
pytest.importorskip("python_calamine")

HEADER = ["id", "text", "metric", "fault", "max", "Parent"]
ROWS = [
    ["1.10", "=1+1 <b>ü</b>", "false_alarm", None, 0.01, "007"],
    ["MD", "a; b", "missed_detection", 6.5, 0.05, "$x"],
]
EXPECTED = [
    ("1.10", "=1+1 <b>ü</b>", "false_alarm", None, 0.01, {"Parent": "007"}),
    ("MD", "a; b", "missed_detection", 6.5, 0.05, {"Parent": "$x"}),
]


def campaign(folder, table):
    return write_campaign(folder, requirement=[], requirements=table, variables={})


def read(folder, table):
    found = read_campaign(campaign(folder, table)).definition.requirement
    return [(one.id, one.text, one.metric, one.fault, one.max, one.trace) for one in found]


def workbook(folder, rows, edit=lambda sheet: None):
    book = openpyxl.Workbook()
    book.active.append(["Revision", 3])
    sheet = book.create_sheet("Safety")
    for row in (["Requirements of the monitor"], [], *rows):
        sheet.append(row)
    for cell in sheet["B"]:
        cell.data_type = "s" if cell.value else cell.data_type
    edit(sheet)
    book.save(folder / "t.xlsx")
    return "t.xlsx"


def text_file(folder, text, encoding="utf-8"):
    (folder / "t.csv").write_bytes(text.encode(encoding))
    return "t.csv"


def test_a_workbook_with_a_title_and_another_sheet(tmp_path):
    assert read(tmp_path, workbook(tmp_path, [HEADER, ROWS[0], [], ["# Detection"], ROWS[1]])) == EXPECTED


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_csv_file_as_a_german_excel_saves_it(tmp_path, encoding):
    text = 'ID;Text;Metric;Fault;MAX ;Parent\r\n1.10;=1+1 <b>ü</b>;false_alarm;;1,00E-02;007\r\n;;;;;\r\nMD;"a; b";'
    assert read(tmp_path, text_file(tmp_path, text + "missed_detection;6,5;5 %;$x\r\n", encoding)) == EXPECTED


def test_a_merged_cell_holds_for_each_of_its_rows(tmp_path):
    rows = [["id", "text", "metric", "max", "confidence"], ["a", "", "false_alarm", 0.1, 0.999], ["b", "", "mde", 9]]
    path = campaign(tmp_path, workbook(tmp_path, rows, lambda sheet: sheet.merge_cells("E4:E5")))
    assert [one.confidence for one in read_campaign(path).definition.requirement] == [0.999, 0.999]


@pytest.mark.parametrize(
    ("name", "cell", "key"),
    [("Confidence level", "99.9%", "confidence"), ("Fault size", "[1]", "fault"), ("Upper limit", "≤ 1e-3", "max")],
)
def test_numbers_under_another_name_for_a_key_are_not_taken_for_free_text(tmp_path, name, cell, key):
    def trace(name, cell):
        return read(tmp_path, text_file(tmp_path, f"id,metric,max,{name}\nA,false_alarm,0.1,{cell}"))[0][-1]

    with pytest.raises(InputError, match=f"row 1, column D.*holds numbers.*such as '{key}'"):
        trace(name, cell)
    assert trace(f"trace.{name}", cell) == {name: cell}
    assert trace(name, "see SYS-12") == {name: "see SYS-12"}


def test_lists_ranges_and_dotted_columns(tmp_path):
    text = "id\tmetric\tmax\tfault\tsweep.algorithm.threshold\tassume\n"
    text += "A\tmisleading\t1e-3\t{from = 0, to = 9}\t[4, 5]\tSteady_State"
    (one,) = read_campaign(campaign(tmp_path, text_file(tmp_path, text))).definition.requirement
    assert (one.fault.high, one.sweep, one.assume) == (9, {"algorithm.threshold": [4, 5]}, ["steady_state"])


@pytest.mark.parametrize(
    ("cell", "value", "message"),
    [
        ("E5", "low", "row 5, column E.*max = 'low'"),
        ("D5", "#REF!", "row 5, column D.*#REF!"),
        ("D5", "=2*3", "row 5, column D.*no value"),
        ("A5", datetime.date(2020, 3, 1), "row 5, column A.*date"),
        ("A5", "1.10", "row 5, column A.*also that of row 4"),
        ("C5", None, "row 5, column C.*metric is missing"),
        ("C5", "mised_detection", "row 5, column C.*Did you mean 'missed_detection'"),
        ("D5", "1,5", "row 5, column D.*ambiguous"),
        ("H5", 0.99, "row 5, column H.*no name"),
        ("F3", "Confidance", "row 3, column F.*nearly the key 'confidence'"),
        ("F3", "Exposure (h)", "row 3, column F.*nearly the key 'exposure_s'"),
        ("F3", "MAX", "row 3, column F.*two columns"),
    ],
)
def test_a_bad_cell_is_named(tmp_path, cell, value, message):
    table = workbook(tmp_path, [HEADER, *ROWS], lambda sheet: sheet.__setitem__(cell, value))
    with pytest.raises(InputError, match=f"t.xlsx, sheet 'Safety', {message}"):
        run(campaign(tmp_path, table), tmp_path / "out", workers=0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id;metric;max\nA;mde;1.000", "row 2, column C.*ambiguous"),
        ("id,metric,max\nA,false_alarm,0,01", "row 2, column D.*no name"),
        ('id,metric,max,text\nA,mde,1,"so\nB,mde,2,on', "row 2.*quote"),
        ("name,kind\nA,mde", "no row with the column names"),
        ("id,metric,max\n", "no requirement follows"),
    ],
)
def test_a_csv_file_that_could_be_misread_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text_file(tmp_path, text))


def test_of_two_sheets_one_must_be_chosen(tmp_path):
    table = workbook(tmp_path, [HEADER, *ROWS], lambda sheet: sheet.parent.copy_worksheet(sheet))
    with pytest.raises(InputError, match='sheet = "Safety"'):
        read(tmp_path, table)
    assert read(tmp_path, {"file": table, "sheet": "Safety"}) == EXPECTED


def test_the_trace_reaches_every_output_and_the_verdicts_go_back(tmp_path, no_plots):
    path = campaign(tmp_path, workbook(tmp_path, [HEADER, *ROWS]))
    results = run(path, tmp_path / "out", workers=0, only="1.10")
    assert results["1.10"]["trace"] == {"Parent": "007"}
    assert results.to_dataframe()["trace.Parent"].tolist() == ["007"]
    assert 'name="trace.Parent" value="007"' in (tmp_path / "out" / "junit.xml").read_text()
    assert "<dt>Parent</dt><dd>007</dd>" in (tmp_path / "out" / "report.html").read_text()
    with (tmp_path / "out" / "verdicts.csv").open(encoding="utf-8-sig") as file:
        rows = [(row["id"], row["text"], row["verdict"], row["Parent"]) for row in csv.DictReader(file)]
    assert rows == [("1.10", "'=1+1 <b>ü</b>", "pass", "007"), ("MD", "a; b", "not run", "$x")]
    assert [found[5] for found in read(tmp_path, "out/verdicts.csv")] == [{"Parent": "007"}, {"Parent": "$x"}]
    assert read_campaign(new(tmp_path / "copy", campaign(tmp_path, "t.xlsx"))[0]).definition.requirement[1].id == "MD"
