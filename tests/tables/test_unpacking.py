import bz2
import gzip
import io
import lzma
import zipfile

import openpyxl
import pytest

import qbdjax as qj
from qbdjax.tables import delimited, unpacking, workbooks

TEXT = b"start,calls\n" + b"09:00,1\n" * 5000


def zipped(content):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("calls.csv", content)
    return stream.getvalue()


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress, zipped])
def test_the_limit_counts_unpacked_bytes(tmp_path, monkeypatch, pack):
    (tmp_path / "calls").write_bytes(pack(TEXT))
    monkeypatch.setattr(unpacking, "_KEPT", 1000)
    monkeypatch.setattr(unpacking, "MOST_BYTES", len(TEXT))
    assert unpacking.read_bytes(tmp_path / "calls") == TEXT
    monkeypatch.setattr(unpacking, "MOST_BYTES", len(TEXT) - 1)
    with pytest.raises(qj.InputError, match="over the limit"):
        unpacking.read_bytes(tmp_path / "calls")


@pytest.mark.parametrize(
    ("module", "limit"), [(unpacking, "MOST_BYTES"), (workbooks, "MOST_CELLS")]
)
def test_a_workbook_has_limits_too(tmp_path, monkeypatch, module, limit):
    book = openpyxl.Workbook()
    for row in range(1, 300):
        book.active.cell(row, 100, "a")
    book.save(tmp_path / "calls.xlsx")
    monkeypatch.setattr(module, limit, 2 * (tmp_path / "calls.xlsx").stat().st_size)
    with pytest.raises(qj.InputError, match="over the limit"):
        qj.read_calls(tmp_path / "calls.xlsx")


@pytest.mark.parametrize("read", [qj.read_calls, qj.read_intervals, delimited.read_table])
def test_a_lack_of_memory_is_said_plainly(tmp_path, monkeypatch, read):
    def run_out(*arguments):
        raise MemoryError

    (tmp_path / "calls.csv").write_bytes(TEXT)
    monkeypatch.setattr(delimited, "_assemble", run_out)
    with pytest.raises(qj.InputError, match=r"not enough memory to read .*calls.csv"):
        read(tmp_path / "calls.csv")
