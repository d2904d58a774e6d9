import pytest

from p300flow import InputError
from p300flow.trials.layout import as_text, parse_layout


@pytest.mark.parametrize(
    ("spec", "symbols", "columns"),
    [
        ("ABC DEF", "A B C D E F", 3),
        ("YES,NO é,BACKSPACE", "YES NO é BACKSPACE", 2),
        ("ABCD Z,.?", "A B C D Z , . ?", 4),
        ("ABCDE XY,12", "A B C D E X Y , 1 2", 5),
        (["AB", ["C", "DEL"]], "A B C DEL", 2),
        ("1x2", "r1c1 r1c2", 2),
        ("e\N{COMBINING ACUTE ACCENT}a", "é a", 2),
    ],
)
def test_ways_to_write_a_layout(spec, symbols, columns):
    layout = parse_layout(spec)
    assert (layout.symbols, layout.columns) == (tuple(symbols.split()), columns)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("separator", [",", ";", "\t", " ", ", "])
def test_a_layout_file_however_saved(tmp_path, encoding, separator):
    path = tmp_path / "grid.txt"
    path.write_bytes(f"A{separator}é\r\n\r\nß{separator}DEL\r\n".encode(encoding))
    assert parse_layout(str(path)).symbols == ("A", "é", "ß", "DEL")


def test_rows_and_columns_in_either_order():
    layout = parse_layout("ABC DEF")
    rows, columns = [(0, 1, 2), (3, 4, 5)], [(0, 3), (1, 4), (2, 5)]
    assert [layout.line(code, rows_first=True) for code in range(1, 6)] == rows + columns
    assert [layout.line(code, rows_first=False) for code in range(1, 6)] == columns + rows


def test_text_goes_to_cells_and_back():
    layout = parse_layout("A,B Sp,DEL")
    assert layout.spell("a B[DEL]") == [0, 2, 1, 3]
    assert "".join(as_text(layout.symbols[cell]) for cell in [0, 2, 1, 3]) == "A B[DEL]"


@pytest.mark.parametrize(("spec", "message"), [("ABC DE", "equally long"), ("A", "2 to"), ("no.txt", "no such file")])
def test_bad_layouts(spec, message):
    with pytest.raises(InputError, match=message):
        parse_layout(spec)


def test_a_layout_file_from_a_spreadsheet(tmp_path):
    path = tmp_path / "grid.csv"
    path.write_bytes("A;é;\n".encode() + b"\xdf;D;\n")
    assert parse_layout(str(path)).symbols == ("A", "é", "ß", "D")
    path.write_text("My grid;\nA;B\nC;D\n")
    with pytest.raises(InputError, match=r"row 1 .* blank cell"):
        parse_layout(str(path))
