import pytest

from twin.base.errors import InputError
from twin.networks.formats.matlab import MatlabFile

HEAD = "function mpc = small\nmpc.t = [ % two rows\n 1 2 3;\n 4, 5, 6\n];\n"


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "small.m").write_text(text, encoding)
    return MatlabFile(tmp_path / "small.m")


@pytest.mark.parametrize(
    ("statements", "cells"),
    [
        ("", [1, 2, 3, 4, 5, 6]),
        ("mpc.t(:, [2 3]) = mpc.t(:, [2, 3]) / 1e1;", [1, 0.2, 0.3, 4, 0.5, 0.6]),
        ("[a, b, ...\n c] = idx_brch; k = mpc.t(2, a); mpc.t(1, c) = k^2 / (1 + b);", [1, 2, 16 / 3, 4, 5, 6]),
        ("define_constants\nmpc.t(:, PD) = mpc.t(:, BUS_I) * sin(acos(0.8));", [1, 2, 0.6, 4, 5, 2.4]),
        ("mpc.t(end, 1:2) = [-2^2 -2^-1];", [1, 2, 3, -4, -0.5, 6]),
        ("mpc.t(1, 1) = 8 - 2 - 1 + 2^3^2 / 4 / 2;", [13, 2, 3, 4, 5, 6]),
        ("mpc.t = 2.*mpc.t ./ mpc.t;", [2] * 6),
        ("mpc.t = [6/sqrt(9) -1 +.5];", [2, -1, 0.5]),
        ("%{\nmpc.t = [0];\n%}\nreturn\nmpc.t = [0];", [1, 2, 3, 4, 5, 6]),
        ("mpc.names = {'50 % [a'; 'it''s'};\nend", [1, 2, 3, 4, 5, 6]),
    ],
)
def test_statements_are_worked_out_as_matlab_does(tmp_path, statements, cells):
    rows = read(tmp_path, HEAD + statements).rows("t", "abc")
    assert [row.number(column) for row in rows for column in "abc"] == pytest.approx(cells)


def test_the_comment_above_a_table_names_its_columns(tmp_path):
    case = read(tmp_path, "x.units = 'si'\n% id\tname\nx.node = [\n\n7 'Liège sud'\n];", encoding="cp1252")
    (row,) = case.rows("node")
    assert (row.line, row.cells) == (5, {"id": "7", "name": "Liège sud"})
    assert case.scalar("units").text("units") == "si"
    assert "pipe" not in case


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("disp('done');", "the statement .* is not understood"),
        ("for k = 1:2", "the statement .* is not understood"),
        ("mpc = loadcase('other');", "'loadcase' is neither set above nor a known function"),
        ("mpc.t(:, PD) = 0;", "'PD' is neither set above"),
        ("mpc.t(3, 1) = 0;", "an index is not a whole number from 1 to 2"),
        ("mpc.t(1, :) = [];", "the two sides have different shapes"),
        ("mpc.t = mpc.t * mpc.t;", r"'\*' cannot join tables"),
        ("mpc.t = mpc.t';", '"\'" is not understood here'),
        ("mpc.u(1, 1) = 0;", "'mpc.u' is not set above"),
        ("mpc.u = [1 2; 3];", "this row of mpc.u has 1 cells"),
        ("mpc.u = [1 2", r"this '\[' is never closed"),
        ("k = 1 +", "it ends early"),
        ("k = " + "(" * 200 + "1" + ")" * 200, "the statement is too long"),
        ("k = 1;" * 2000, "the file has more than the limit of 2000 statements"),
    ],
    ids=lambda text: text[:20],
)
def test_anything_else_is_refused_by_line(tmp_path, statement, message):
    with pytest.raises(InputError, match=f"small.m, line 6: {message}"):
        read(tmp_path, HEAD + statement)
