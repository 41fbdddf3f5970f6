"""A table's file as rows of text: delimited text, a workbook, or SUMO's XML."""

import csv
import datetime
import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain
from pathlib import Path
from typing import IO
from xml.parsers import expat

from ...errors import InputError, shown
from ...model.files import encoding_of

MAX_TABLE_BYTES = 256 * 2**20

Row = tuple[int, list[str]]  # its line in the file, and its cells
Splitting = Callable[[], Iterator[Row]]  # yields a file's rows that are not empty

_WORKBOOK_MAGIC = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # xlsx, xlsb and ods; xls
_PACKED_MAGIC = {b"\x1f\x8b": "is compressed; unpack it first", b"PAR1": "is Parquet; save as CSV"}
# Between spaces, a quoted name, a name with its unit, and a date with its time are one cell each.
_SPACED_CELL = re.compile(r'"[^"]*"|\d{4}-\d\d-\d\d \d+:\S+|\S+(?: [(\[][^)\]]*[)\]])?')
_PIECE = 2**20  # characters

_Opener = Callable[[], IO[str]]


def splittings(path: Path, sheet: str) -> dict[str, Splitting]:
    """Return the ways in which the file may be split, by their delimiters, the likelier first.

    The delimiter is a space for any run of white space, and empty where the format has cells.
    """
    with open(path, "rb") as file:
        magic = file.read(64)
    if magic.startswith(_WORKBOOK_MAGIC):
        return {"": partial(iter, _workbook_rows(path, sheet))}
    if sheet:
        raise InputError(f"--sheet: {path} is not a workbook")
    for start, advice in _PACKED_MAGIC.items():
        if magic.startswith(start):
            raise InputError(f"{path}: {advice}")
    if path.stat().st_size > MAX_TABLE_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_TABLE_BYTES // 2**20} MiB")
    text: _Opener = partial(open, path, encoding=encoding_of(magic))
    try:
        head = _checked_head(path, text)
    except UnicodeError:
        text = partial(open, path, encoding="cp1252", errors="replace")
        head = _checked_head(path, text)
    if re.match(r"\s*<[?!\w]", head) and "<timestep" in head:
        return {"": partial(_sumo_rows, path, text)}
    delimited = {mark: partial(_delimited_rows, text, mark) for mark in "\t;|,"}
    return {**delimited, " ": partial(_spaced_rows, text)}


def _checked_head(path: Path, text: _Opener) -> str:
    """Decode the whole file, piece by piece, and return the first piece."""
    with text() as file:
        head = piece = file.read(_PIECE)
        while piece:
            if "\0" in piece:
                raise InputError(f"{path}: not a text file")
            piece = file.read(_PIECE)
    return head


def _delimited_rows(text: _Opener, delimiter: str) -> Iterator[Row]:
    with text() as file:
        reader = csv.reader(file, delimiter=delimiter, skipinitialspace=True)
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells):
                yield reader.line_num, cells


def _spaced_rows(text: _Opener) -> Iterator[Row]:
    with text() as file:
        for number, line in enumerate(file, 1):
            uncommented = re.sub(r"^\s*[#%]+\s+(?=[^\W\d])", "", line)  # as in "# time accel"
            if cells := [cell.strip('"') for cell in _SPACED_CELL.findall(uncommented)]:
                yield number, cells


def _workbook_rows(path: Path, sheet: str) -> list[Row]:
    from python_calamine import CalamineWorkbook

    try:
        with open(path, "rb") as file:  # by its content, whatever its suffix
            workbook = CalamineWorkbook.from_filelike(file)
        names = workbook.sheet_names
        sheets = {
            name: workbook.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for name in names
            if not sheet or name == sheet
        }
    except Exception as error:  # calamine raises several kinds
        raise InputError(f"{path}: not a readable workbook: {error}") from None
    if not sheets:
        raise InputError(f"--sheet: {path} has no sheet {shown(sheet)}; it has {', '.join(names)}")
    filled = [name for name, rows in sheets.items() if rows]
    if len(filled) > 1:  # a sheet of notes is no candidate
        filled = [name for name in filled if _has_digits(sheets[name])] or filled
    if len(filled) > 1:
        raise InputError(f"{path}: choose with --sheet from {', '.join(filled)}")
    rows = ([_cell_text(value) for value in row] for name in filled for row in sheets[name])
    return [(number, cells) for number, cells in enumerate(rows, 1) if any(cells)]


def _has_digits(rows: Sequence[Sequence[object]]) -> bool:
    """Tell whether a row has two cells that may be numbers, as a time and a value are."""
    return any(len([cell for cell in row if re.match(r"\W?\d", str(cell))]) >= 2 for row in rows)


def _cell_text(value: object) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if type(value) is datetime.date:  # how a date and time at midnight arrives
        return f"{value} 00:00:00"
    return str(value).replace("\0", "").strip()


def _sumo_rows(path: Path, text: _Opener) -> Iterator[Row]:
    """Yield a header, and a row for each ``<vehicle>`` of each ``<timestep time=...>``."""
    names: dict[str, None] = {}
    for _, _, attributes in _sumo_vehicles(path, text):
        names.update(dict.fromkeys(attributes))
    yield 0, ["time (s)", *names]
    for line, time, attributes in _sumo_vehicles(path, text):
        yield line, [time, *(attributes.get(name, "") for name in names)]


def _sumo_vehicles(path: Path, text: _Opener) -> Iterator[tuple[int, str, dict[str, str]]]:
    parser = expat.ParserCreate()
    found: list[tuple[int, str, dict[str, str]]] = []
    time = ""

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal time
        if tag == "timestep":
            time = attributes.get("time", "")
        elif tag == "vehicle":
            found.append((parser.CurrentLineNumber, time, attributes))

    parser.StartElementHandler = start
    with text() as file:
        for piece in chain(iter(partial(file.read, _PIECE), ""), [""]):
            try:
                parser.Parse(piece, not piece)
            except expat.ExpatError as error:
                raise InputError(f"{path}: the XML is cut short or damaged: {error}") from None
            yield from found
            found.clear()
