"""Takes the ratings out of compressed files and archives, in memory.

A format is known by its first bytes, since browsers unpack and rename what they download.
"""

import bz2
import gzip
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Sequence
from io import BufferedIOBase, BytesIO
from typing import IO, NamedTuple

from sectrust_node.lab.replay.notes import Notes, ReadError, listed, quoted

MAX_LAYERS = 4  # a .csv.gz in a .tar.bz2 has three; an archive can also contain itself

_SIGNATURES = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P)",
    "xz": rb"\xfd7zXZ\x00",
    "zip": rb"PK(\x03\x04|\x05\x06)",
    "tar": rb"(?s).{257}ustar(\x00|  \x00)",
}
_STREAMS: dict[str, Callable[[BytesIO], BufferedIOBase]] = {
    "gzip": gzip.open,
    "bzip2": bz2.open,
    "xz": lzma.open,
}
_NOT_READ = {
    rb"\x28\xb5\x2f\xfd": "a Zstandard file; unpack it first",
    rb"7z\xbc\xaf": "a 7-Zip archive; unpack it first",
    rb"Rar!\x1a": "a RAR archive; unpack it first",
    rb"\xd0\xcf\x11\xe0": "an .xls workbook, or one with a password; save it as .xlsx or CSV",
    rb"(?s)PK.{28}mimetypeapplication/vnd\.oasis": "an OpenDocument file; save it as .xlsx or CSV",
    rb"PAR1\x15": "a Parquet file; export it as CSV",
    rb"SQLite format 3\x00": "an SQLite database; export the table as CSV",
    rb"MATLAB \d\.\d MAT|\x93NUMPY": "a binary matrix; export it as CSV",
    rb"%PDF-": "a PDF file, not a table",
    rb"(?i)\s*<(!doctype html|html)": "a web page, not a table; did the download fail?",
    rb"\s*<\?xml": "an XML file; export it as CSV",
    rb"version https://git-lfs": "a Git LFS pointer; fetch the file with `git lfs pull`",
}
_DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    NotImplementedError,
    zlib.error,
    lzma.LZMAError,
    tarfile.TarError,
    zipfile.BadZipFile,
)
_NOT_DATA = re.compile(
    r"(^|/)(\.[^/]*|(read_?me|licen[cs]e|copying|citation|meta)([-_.][^/]*)?)$"
    r"|\.(md|html?|pdf|bib|png|jpe?g)$",
    re.IGNORECASE,
)
_LIKELY_DATA = (  # the surest first
    # KONECT's, MovieLens's and Network Repository's names
    re.compile(r"(^|/)(out\.[^/]+|u\.data|ratings?\.[^/]+)$|\.(edges|mtx)$", re.IGNORECASE),
    re.compile(r"\.(csv|tsv|dat|jsonl?|ndjson|xlsx)(\.(gz|bz2|xz))?$", re.IGNORECASE),
)


class Unpacked(NamedTuple):
    data: bytes
    files: list[str]  # the one taken from each archive, the outermost first
    is_workbook: bool = False


def unpack(data: bytes, max_bytes: int, wanted: str | None, notes: Notes) -> Unpacked:
    """Remove every layer of packing. None may hold more than `max_bytes` once it is unpacked."""
    files: list[str] = []
    for _ in range(MAX_LAYERS + 1):
        for signature, what in _NOT_READ.items():
            if re.match(signature, data):
                raise ReadError(f"{quoted(files[-1]) if files else 'this'} is {what}")
        kind = next((kind for kind, start in _SIGNATURES.items() if re.match(start, data)), None)
        if kind is None:
            return Unpacked(data, files)
        try:
            if kind in _STREAMS:
                notes.steps.append(kind)
                data = _read(_STREAMS[kind](BytesIO(data)), max_bytes)
                continue
            archive = _Zip(data) if kind == "zip" else _Tar(data)
            if isinstance(archive, _Zip) and "xl/workbook.xml" in archive.names:
                return Unpacked(archive.inflated(max_bytes), files, is_workbook=True)
            files.append(_choose(archive.names, wanted, kind, notes))
            data = _read(archive.open(files[-1]), max_bytes)
        except _DAMAGE as error:
            raise ReadError(f"the {kind} data is damaged or cut short ({error})") from None
    raise ReadError(f"packed more than the limit of {MAX_LAYERS} times over")


def is_named(file: str, wanted: str | None) -> bool:
    """Whether `--table` names the file, with or without its folders."""
    return wanted is not None and f"/{file}".endswith(f"/{wanted}")


class _Tar:
    def __init__(self, data: bytes) -> None:
        self._archive = tarfile.TarFile(fileobj=BytesIO(data))
        self._files = {member.name: member for member in self._archive if member.isfile()}
        self.names = list(self._files)

    def open(self, name: str) -> IO[bytes]:
        return self._archive.extractfile(self._files[name]) or BytesIO()


class _Zip:
    def __init__(self, data: bytes) -> None:
        self._archive = zipfile.ZipFile(BytesIO(data))
        self.names = [name for name in self._archive.NameToInfo if not name.endswith("/")]

    def open(self, name: str) -> IO[bytes]:
        member = self._archive.getinfo(name)
        if member.flag_bits & 1:
            raise ReadError(f"{quoted(name)} needs a password; unpack it first")
        # With any other method, `zipfile` puts no bound on what one read unpacks.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ReadError(f"{quoted(name)} is not packed with Deflate; unpack it first")
        return self._archive.open(member)

    def inflated(self, max_bytes: int) -> bytes:
        """The same archive without compression, so that no later reader can pass the limit."""
        result, size = BytesIO(), 0
        with zipfile.ZipFile(result, "w") as copy:
            for name in self.names:
                part = _read(self.open(name), max_bytes, size)
                copy.writestr(name, part)
                size += len(part)
        return result.getvalue()


def _read(stream: IO[bytes] | BufferedIOBase, max_bytes: int, used_bytes: int = 0) -> bytes:
    with stream:
        data = stream.read(max_bytes - used_bytes + 1)
    if used_bytes + len(data) > max_bytes:
        raise ReadError(f"larger than the limit of {max_bytes:,} bytes once unpacked")
    return data


def _choose(names: Sequence[str], wanted: str | None, kind: str, notes: Notes) -> str:
    tables = [name for name in names if not _NOT_DATA.search(name)]
    best = [name for name in names if name == wanted]
    best = best or [name for name in names if is_named(name, wanted)]
    for pattern in _LIKELY_DATA:
        best = best or [name for name in tables if pattern.search(name)]
    best = best or tables
    if not best:
        raise ReadError(
            f"no ratings in this {kind} archive, which holds {listed(names) or 'nothing'}"
        )
    if len(best) > 1:
        raise ReadError(f"the ratings may be in any of {listed(best)}; name one with --table")
    others = [name for name in tables if name != best[0]]
    notes.steps.append(
        f"{quoted(best[0])} in a {kind} archive" + (f" (not {listed(others)})" if others else "")
    )
    return best[0]
