"""The limit on the length of a line holds wherever the line lies."""

import gzip
import io
import zipfile

import pytest

import bayes_degrade as bd

LIMIT = 2 * 2**20
ROWS = ["id,time,state,note", "a,0,1,x", "a,5,2,x", "b,0,1,x", "b,4,1,x"]


def zipped(content):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("r.csv", content)
    return packed.getvalue()


def lengthened(row, length, end="\n", filling="x"):
    """The last line has no end."""
    return end.join(t.ljust(length, filling) if n == row else t for n, t in enumerate(ROWS, 1))


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "r").write_bytes(content)
        return bd.read_inspections(tmp_path / "r")

    return read


@pytest.mark.parametrize("pack", [bytes, gzip.compress, zipped])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("row", [1, 3, 5])
def test_a_line_of_one_byte_too_many_is_refused_by_its_row(read, pack, end, row):
    with pytest.raises(bd.InputError, match=f"row {row}: the line is over 2 MiB"):
        read(pack(lengthened(row, LIMIT + 1, end).encode()))


@pytest.mark.parametrize("end", ["\n", "\r\n"])
@pytest.mark.parametrize("row", [3, 5])
def test_a_line_at_the_limit_is_read(read, end, row):
    assert len(read(lengthened(row, LIMIT, end).encode())) == 4


def test_a_wide_letter_that_holds_the_byte_of_a_line_feed_ends_no_line(read):
    with pytest.raises(bd.InputError, match="row 3: the line is over 2 MiB"):
        read(lengthened(3, 1_500_000, filling="\u4e0a").encode("utf-16"))


@pytest.mark.parametrize("megabytes", [3, 9])
@pytest.mark.parametrize("between", [" ", "\n"])
def test_a_quoted_cell_counts_whole_with_its_line_breaks(read, megabytes, between):
    cell = '"' + ("x" * 999 + between) * 1000 * megabytes + '"'
    with pytest.raises(bd.InputError, match=r"row 3: .* 2 MiB"):
        read("\n".join([*ROWS[:2], "a,5,2," + cell, *ROWS[3:]]).encode())
