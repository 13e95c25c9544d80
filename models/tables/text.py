"""From a file's bytes to rows of text cells, each with its line number."""

import codecs
import csv
import datetime
import decimal
import importlib
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from lattice import limits
from lattice.errors import InputError
from models.tables import words

WORKBOOK = "workbook"
SEPARATORS = ("\t", ";", "|", ",", " ")
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
INVISIBLE = "\ufeff\u200b\x1a"
# A spreadsheet's errors, in several languages. They are values gone wrong, and not comments.
SHEET_ERROR = re.compile(
    r"(?i:#N/A)|#(?:[¡¿]?[A-ZÀ-Ý/]{2,12}0?[!?]|NV|NA|N/D|I/T)(?=$|[,;\t|\"]| +\d)"
)
CLOCK = re.compile(r"\d{1,2}:\d\d(:\d\d(\.\d+)?)?|[AP]M", re.IGNORECASE)


class Row(NamedTuple):
    line: int
    cells: list[str]


class Exact(str):
    """A workbook's number, whose point is a decimal point whatever its neighbours are."""


class Source:
    """A file, ready to be split into rows by each separator that it might use."""

    def __init__(self, path: Path, comment: str | None = None) -> None:
        """`comment` starts a comment anywhere in a row. `#` and `%` do at a row's start."""
        self.path, self._comment = path, comment
        content = _read_bytes(path)
        self.separators: tuple[str, ...] = (WORKBOOK,)
        self.sheets: dict[str, list[Row]] = {}  # of a workbook: those that hold anything
        self.lines: list[str] = []  # of a text
        if content.startswith(b"PK\x03\x04"):
            self.sheets = _workbook_sheets(path, content)
        elif content.startswith(b"PAR1") and content.endswith(b"PAR1"):
            self.sheets = {"": _parquet_rows(path, content)}
        else:
            text = _decode(path, content)
            for letter in INVISIBLE:
                text = text.replace(letter, "")
            self.lines = text.replace("\r\n", "\n").replace("\r", "\n").split("\n")
            present = tuple(separator for separator in SEPARATORS if separator in text)
            self.separators = present or (",",)

    def rows(self, separator: str, sheet: str = "") -> Iterator[Row]:
        """Without comments, padding, empty rows and trailing empty cells. By default, sheet one."""
        stored: list[Row] = self.sheets.get(sheet) or next(iter(self.sheets.values()), [])
        for line, cells in stored if separator == WORKBOOK else self._split(separator):
            cells = [cell if isinstance(cell, Exact) else trim(cell) for cell in cells]
            for index, cell in enumerate(cells):
                if self._comment and self._comment in cell:
                    cells[index:] = [cell.split(self._comment)[0].strip()]
                    break
            while cells and not cells[-1]:
                cells.pop()
            if cells and not is_comment(cells[0]):
                yield Row(line, cells)

    def _split(self, separator: str) -> Iterator[Row]:
        # A comment may hold a lone quote, which would swallow the lines after it.
        lines = ("" if is_comment(line.lstrip()) else self._cut(line) for line in self.lines)
        if separator == " ":
            lines = (line.replace("\t", " ").strip() for line in lines)
        reader = csv.reader(
            (f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True
        )
        line = 0
        try:
            for cells in reader:
                yield Row(line + 1, _join_clock(cells) if separator == " " else cells)
                line = reader.line_num
        except csv.Error as error:
            raise InputError(f"{self.path}, line {line + 1}: {error}. Is a quote open?") from None

    def _cut(self, line: str) -> str:
        before = line.split(self._comment)[0] if self._comment else line
        return before if before.count('"') % 2 == 0 else line


def is_comment(text: str) -> bool:
    return text.startswith(("#", "%", "sep=")) and not SHEET_ERROR.match(text)


def trim(cell: str) -> str:
    """A spreadsheet keeps quotes that follow a space as text, and saves them quoted again."""
    cell = cell.strip()
    return cell[1:-1].strip() if len(cell) > 1 and cell[0] == cell[-1] in "'\"" else cell


def _join_clock(cells: list[str]) -> list[str]:
    """Spaces also separate a date from its time of day."""
    joined: list[str] = []
    for cell in cells:
        if joined and CLOCK.fullmatch(cell):
            joined[-1] += f" {cell}"
        else:
            joined.append(cell)
    return joined


def _read_bytes(path: Path) -> bytes:
    try:
        limits.FILE_BYTES.check(path.stat().st_size, f"Shorten or split {path}.")
        with path.open("rb") as file:
            content = file.read(limits.FILE_BYTES.most + 1)
    except FileNotFoundError:
        raise InputError(f"The file {path} is missing.") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    limits.FILE_BYTES.check(len(content), f"Shorten or split {path}.")
    return content


def _decode(path: Path, content: bytes) -> str:
    encodings = [name for mark, name in MARKS if content.startswith(mark)][:1]
    if not encodings and content[:200].count(0) > len(content[:200]) / 20:
        encodings = [
            "utf-16-le" if content[1:200:2].count(0) > content[:200:2].count(0) else "utf-16-be"
        ]
    for encoding in encodings or ("utf-8", *_code_pages(content), "latin-1"):
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text and not content.startswith(b"\xd0\xcf\x11\xe0"):
            return text
    raise InputError(f"{path} is neither text nor an .xlsx workbook. Save it as one of those.")


def _code_pages(content: bytes) -> list[str]:
    """Western Europe's, after Central Europe's if that turns more of the header into words."""
    top = b" ".join(
        word for word in re.findall(rb"[A-Za-z\x80-\xff]+", content[:4000]) if not word.isascii()
    )
    western, central = (
        words.count_known(top.decode(page, "ignore")) for page in ("cp1252", "cp1250")
    )
    return ["cp1250", "cp1252"] if central > western else ["cp1252"]


def _workbook_sheets(path: Path, content: bytes) -> dict[str, list[Row]]:
    import openpyxl

    sheets = {}
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        limits.FILE_BYTES.check(unpacked, f"Shorten {path}, which unpacks to that size.")
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            for sheet in book.worksheets:
                sheet.reset_dimensions()
                sheets[sheet.title] = [
                    Row(line, [_cell_text(value) for value in values])
                    for line, values in enumerate(sheet.iter_rows(values_only=True), 1)
                    if any(value is not None for value in values)
                ]
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its XML and zip parsers raise
        raise InputError(f"{path} is not a readable .xlsx workbook ({error}).") from None
    return {name: rows for name, rows in sheets.items() if rows}


def _parquet_rows(path: Path, content: bytes) -> list[Row]:
    """Numbered as in a CSV file, with the names on line 1."""
    try:
        parquet = importlib.import_module("pyarrow.parquet")
    except ImportError:
        raise InputError(f"{path} is a Parquet file. Install pyarrow to read it.") from None
    try:
        file = parquet.ParquetFile(io.BytesIO(content))
        size = file.metadata.num_rows * file.metadata.num_columns
        limits.FILE_BYTES.check(8 * size, f"Shorten {path}, which unpacks to that size.")
        frame = file.read(use_threads=False).to_pandas(use_threads=False)
    except InputError:
        raise
    except Exception as error:  # pyarrow's errors share no base with those of its decoders
        raise InputError(f"{path} is not a readable Parquet file ({error}).") from None
    if frame.index.dtype.kind not in "iu" or frame.index.name:
        frame = frame.reset_index(allow_duplicates=True)
    columns = []
    for _, values in frame.items():
        if values.dtype.kind == "M":
            cells = values.dt.tz_localize(None).to_numpy("M8[s]").astype(str).tolist()
        else:
            cells = list(map(_cell_text, values.astype(object).where(values.notna(), None)))
        columns.append(cells)
    rows = [list(map(str, frame.columns)), *map(list, zip(*columns, strict=True))]
    return [Row(line, cells) for line, cells in enumerate(rows, 1)]


def _cell_text(value: Any) -> str:
    if isinstance(value, int | float | decimal.Decimal) and not isinstance(value, bool):
        return Exact(value)
    if isinstance(value, datetime.datetime) and value.microsecond and value.year < 9999:
        # A spreadsheet that adds 1/24 to the row above drifts by milliseconds.
        value = (value + datetime.timedelta(seconds=0.5)).replace(microsecond=0)
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, datetime.timedelta):
        return "{}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    return "" if value is None else str(value).replace("\0", "")
