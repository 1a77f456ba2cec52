"""A small log that stands for huge work is refused."""

import bz2
import gzip
import io
import lzma
import zipfile
from pathlib import Path

import openpyxl
import pytest

from drivers.logs.files import workbook
from drivers.logs.reader import Log, LogError
from tests.support.commands import refusal

HEADER = "Test Time / s", "Current / A", "Voltage / V"
HEAD = f"{','.join(HEADER)}\n0,1,3.7\n".encode()


def book_with(*changes):
    """Two rows of data, with these replacements in the XML."""
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in (HEADER, (0, 1, 3.7), (1, 1, 3.7)):
        book.active.append(row)
    book.save(saved)
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile("log.xlsx", "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            text = old.read(name).decode()
            for change in changes:
                text = text.replace(*change)
            new.writestr(name, text)
    return Path("log.xlsx")


def more_rows(xml):
    return "</sheetData>", f"{xml}</sheetData>"


def refused(capsys, path):
    return refusal(capsys, "convert", path, "--out", "out.csv")


def test_a_row_number_past_a_worksheets_limit_is_refused(capsys, field):
    assert "a row number past 1048576" in refused(capsys, field / "huge_row_number.xlsx")


def test_a_far_column_in_many_rows_is_refused(capsys, monkeypatch):
    monkeypatch.setattr(workbook, "_MOST_EMPTY_CELLS", 1_000_000)
    book = book_with(more_rows('<row><c r="XFD1"/></row>' * 100))
    assert "over 1000000 empty cells" in refused(capsys, book)


def test_a_workbook_that_is_a_zip_bomb_is_refused(capsys):
    assert "over 250 times its size" in refused(capsys, book_with(more_rows("<row/>" * 1_000_000)))


def test_a_long_text_that_many_cells_share_is_refused(capsys):
    kind = "application/vnd.openxmlformats-officedocument.spreadsheetml.sharedStrings+xml"
    book = book_with(
        more_rows('<row><c t="s"><v>0</v></c></row>' * 1000),
        (
            '<Override PartName="/xl/styles',
            f'<Override PartName="/texts.xml" ContentType="{kind}"/><Override PartName="/xl/styles',
        ),
    )
    with zipfile.ZipFile(book, "a", zipfile.ZIP_DEFLATED) as archive:
        space = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
        archive.writestr("texts.xml", f'<sst xmlns="{space}"><si><t>{"x" * 30_000}</t></si></sst>')
    assert "over 250 times its size" in refused(capsys, book)


def test_a_wrong_dimension_skipped_rows_and_a_stray_format_do_no_harm():
    book = book_with(
        ("A1:C3", "A1:XFD4000000000"), ('row r="3"', 'row r="5000"'), more_rows('<row><c r="XFD1"/></row>')
    )
    with Log(book) as log:
        assert [row.time_s for row in log] == [0, 1]


@pytest.mark.parametrize("packer", [gzip, bz2, lzma])
@pytest.mark.parametrize(
    ("filling", "cause"), [(b"1", "a line has over 1000000 characters"), (b"\n", "over 250 times its size")]
)
def test_a_compressed_bomb_is_refused_at_its_beginning(capsys, packer, filling, cause):
    Path("log.csv.z").write_bytes(packer.compress(HEAD) + packer.compress(filling * 1_000_000) * 5000)
    assert cause in refused(capsys, "log.csv.z")


def test_the_search_for_a_header_ends_after_half_a_million_characters():
    Path("log.csv").write_bytes((b"x" * 10_000 + b"\n") * 51 + HEAD)
    with pytest.raises(LogError, match="no column is headed"):
        Log(Path("log.csv"))
