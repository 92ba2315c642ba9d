import pytest

from twin.base.errors import InputError
from twin.base.files import check_writable, read_text, replacing


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_marked_encodings_and_line_ends(tmp_path, encoding, line_end):
    (tmp_path / "a").write_bytes(f"Wärme{line_end}€".encode(encoding))
    assert read_text(tmp_path / "a", 1) == "Wärme\n€"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a\nWärme".encode("cp1252"), "line 2: this is not UTF-8"),
        (b"a\nb\nc\0", "line 3: a zero byte"),
        (b"a" * (2**20 + 1), "limit of 1 MB"),
    ],
    ids=["code page", "binary", "large"],
)
def test_content_that_is_refused(tmp_path, content, message):
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_text(tmp_path / "a", 1)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("price.csv", "no such file. Did you mean 'prices.csv'"),
        ("data/prices.csv", "no such file. Check the path"),
        ("prices.**", "no such file"),
        ("", "not a regular file"),
        ("prices.csv/more", "cannot be read"),
        ("a" * 300, "cannot be read"),
        ("a\0b", "not a path"),
    ],
)
def test_paths_that_are_refused(tmp_path, name, message):
    (tmp_path / "prices.csv").touch()
    with pytest.raises(InputError, match=message):
        read_text(tmp_path / name, 1)


def test_an_output_folder_is_checked_without_being_made(tmp_path):
    check_writable(tmp_path / "new" / "deeper")
    assert not list(tmp_path.iterdir())
    (tmp_path / "new").touch()
    with pytest.raises(InputError, match="new: this is a file"):
        check_writable(tmp_path / "new" / "deeper")


def test_an_interrupted_write_leaves_the_old_file_and_no_draft(tmp_path):
    with replacing(tmp_path / "a") as file:
        file.write("old")
    with pytest.raises(KeyboardInterrupt), replacing(tmp_path / "a") as file:
        file.write("new")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
