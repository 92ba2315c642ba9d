import pytest

from twin.base.errors import InputError
from twin.networks.formats import tables
from twin.networks.formats.tables import by_name, read_table


def read(tmp_path, text):
    (tmp_path / "pipes.csv").write_text(text)
    rows = by_name(read_table(tmp_path / "pipes.csv", ["pipe", "length_m"], ["rise_m"]), "pipe")
    return {name: (row.positive("length_m"), row.number("rise_m", 0.0)) for name, row in rows.items()}


def test_a_table_as_a_spreadsheet_saves_it(tmp_path):
    text = '\ufeff# survey\r\nPipe, Length_m ,rise_m,notes,\r\n7.0,"12.5",,old,\r\n,,,\r\nSu\u0308d,1e3,-2,,\r\n'
    assert read(tmp_path, text) == {"7": (12.5, 0), "Süd": (1000, -2)}


def test_a_rule_below_the_header_is_no_element(tmp_path):
    assert read(tmp_path, "pipe,length_m\n-,-\n7,12\n") == {"7": (12, 0)}


def test_a_table_with_a_title_semicolons_decimal_commas_and_notes(tmp_path):
    text = "Survey;;\n\nPipe;Length (m);Rise [m]\n-;m;m\n7;1.250;n/a\n8;12,5 m;\u22122\nTotal;1262,5;\nBy hand"
    assert read(tmp_path, text) == {"7": (1250, 0), "8": (12.5, -2)}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "the file is empty"),
        ("pipe,length_m\n", "no rows"),
        ("pipe;length_m\n1;1.250", "line 2: '1.250' in column 'length_m' can be 1.25 or 1250"),
        ("pipe,length_m\n1,2 km", "line 2: '2 km' in column 'length_m' is not a number"),
        ("pipe,length_m\nold main,\n2,5", "line 2: the row has no value for 'length_m'"),
        ("pipe\n1", "line 1: there is no column 'length_m'"),
        ("pipe,length_m,rise\n1,2,3", "line 1: 'rise' is not a known column. Did you mean 'rise_m'"),
        ("pipe,length_m,pipe\n1,2,3", "line 1: two columns are called 'pipe'"),
        ("pipe,length_m\n1,2,5", "line 2: the row has 3 cells"),
        ("pipe,length_m\n1,far", "line 2: 'far' in column 'length_m' is not a number"),
        ("pipe,length_m\n1,nan", "line 2: 'nan' in column 'length_m' is out of range"),
        ("pipe,length_m\n1,0", "line 2: 'length_m' is 0"),
        ("pipe,length_m\n1,", "line 2: the row has no value for 'length_m'"),
        ("pipe,length_m\n1,2\n1,3", "line 3: pipe '1' is already on line 2"),
        ('pipe,length_m\n1,"2', "line 2: this is not CSV"),
        ("pipe,length_m\n1,1\n2,1\n3,1\n4,1", "line 5: the table has more than the limit of 3 rows"),
    ],
)
def test_a_fault_names_its_line(tmp_path, monkeypatch, text, message):
    monkeypatch.setattr(tables, "MOST_ROWS", 3)
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)
