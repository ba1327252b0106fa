"""Tables of numbers as people and spreadsheets write them, and Matrix Market files."""

import codecs
import csv
import io
import itertools
import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy

from ctrecon.scan.readers import octave
from ctrecon.scan.readers.contents import ONLY, Contents, Form, Stored, Unreadable, damaged, in_memory, reading
from ctrecon.support import limits, matrices
from ctrecon.support.checks import Array
from ctrecon.support.notes import Note

_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_SAME = str.maketrans({"\u2212": "-", "\xa0": " ", "\u202f": " ", "\ufeff": None, "\u200b": None, "\x1a": None})
_COMMENT = re.compile(r"^[\s\"]*%.*|(#(?![A-Z/]{3})|//|\s%\s*\w).*")
_WITH_COMMA = re.compile(r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})?|0")
_WORD = re.compile(r"\W*[^\W\d]")
_BLANK = {"", "na", "n/a", "#n/a", "null"}

_ANGLE = re.compile(r"(?i)(rotation.?)?(angle|theta|deg)")
_LONGEST_TITLE = 20  # lines
_WIDEST_LOG = 7  # columns; a narrower table with angles is a log of the scan, not its data

Row = tuple[int, list[str]]


def read(path: Path) -> Contents:
    """A table, with the text above it in the attribute "header"; or a Matrix Market file."""
    limits.require_memory(30.0 * path.stat().st_size, f"reading {path}", "save it as .npy")
    text = decoded(path)
    if banner := re.search("(?i)%%matrixmarket", text[:200]):
        return _matrix_market(text[banner.start() :], path)
    if octave.MARK.search(text):
        return octave.read(text, path)
    split = _split(text, path)
    rows, angles = _without_angles(split.rows, split.has_commas, path)
    if angles and not rows:
        return Contents(Form.TEXT, {ONLY: angles}, notes=split.notes)
    contents = _as_table(split._replace(rows=rows), path)
    contents.arrays |= {"angles": angles} if angles else {}
    return contents


def read_whole(path: Path) -> Contents:
    """A table with all its columns of numbers, though one is headed as an angle."""
    return _as_table(_split(decoded(path), path), path)


class _Split(NamedTuple):
    """The cells of each line that has any, and whether their decimal marks are commas."""

    rows: list[Row]
    delimiter: str | None
    has_commas: bool
    notes: list[Note]


def _split(text: str, path: Path) -> _Split:
    numbered = enumerate((_COMMENT.sub("", line) for line in text.splitlines()), 1)
    lines = [(number, line) for number, line in numbered if line.strip(' \t,;|"')]
    if not lines:
        raise Unreadable(f"{path} holds no numbers; save the table again")
    delimiter, comma = _dialect([line for _, line in lines], path)
    rows, notes = _without_words([(number, _cells(line, delimiter)) for number, line in lines], comma, path)
    return _Split(rows, delimiter, comma, notes)


def _as_table(split: _Split, path: Path) -> Contents:
    rows, delimiter, comma, notes = split
    width = _width(rows[-1][1])
    first = next((k for k, (_, cells) in enumerate(rows) if not _is_heading(cells, width, comma)), None)
    if first is None:
        raise Unreadable(f"{path} is neither a table of numbers nor a format that ctrecon reads; see docs/formats.md")
    table = _table(rows[first:], comma, path)
    heading = rows[first - 1][1] if first else []
    labels = np.arange(table.shape[1] - np.isnan(table[0, 0]))
    if (
        len(table) > 2
        and len(labels) >= 8
        and np.array_equal(table[0, -len(labels) :], labels)
        and np.any(table[1:] % 1)
    ):
        first, heading, table = first + 1, rows[first][1], table[1:]  # a data frame's numbered columns
    if len(heading) == table.shape[1] > 1 and not heading[0] and np.all(np.diff(table[:, 0]) == 1):
        heading = heading[1:]
        table = table[:, 1:]
        notes.append(Note(path.name, "the first column numbers the rows; skipped"))
    if first:
        notes.append(Note(path.name, f"skipped {first} line(s) of title or header"))
    if comma:
        notes.append(Note(path.name, "commas read as decimal marks"))
    attrs = {"header": "\t".join(heading)}
    stored = replace(in_memory(str(path), table), attrs=attrs)
    if delimiter == "," and table.shape[1] == 2 and len(heading) != 2:
        stored = replace(stored, column=_as_one_column([cells for _, cells in rows[first:]]))
    return Contents(Form.TEXT, {ONLY: stored}, notes=notes)


def _without_words(rows: list[Row], comma: bool, path: Path) -> tuple[list[Row], list[Note]]:
    """Take out the columns of notes: those with words and no number, in the rows that have numbers."""

    def is_number(cell: str) -> bool:
        return cell.lower() not in _BLANK and _value(cell, comma) is not None

    body = [cells for _, cells in rows if any(map(is_number, cells))]
    body = body[min(len(body) // 4, _LONGEST_TITLE) :] if len(body) > 3 else body
    worded = []
    for place, column in enumerate(itertools.zip_longest(*body, fillvalue="") if len(body) > 2 else ()):
        if not any(map(is_number, column)):
            whole = (cells[place] for _, cells in rows if len(cells) > place and any(map(is_number, cells)))
            worded += [place] if any(_WORD.match(cell) and _value(cell, comma) is None for cell in whole) else []
    if not worded:
        return rows, []
    kept = [(number, [cell for place, cell in enumerate(cells) if place not in worded]) for number, cells in rows]
    note = Note(path.name, f"skipped the text in column {', '.join(str(place + 1) for place in worded)}")
    return [row for row in kept if any(row[1])], [note]


def _without_angles(rows: list[Row], comma: bool, path: Path) -> tuple[list[Row], Stored | None]:
    """Take out the one column that a header calls the angle. No rows are left if the others are not a scan."""
    width = _width(rows[-1][1])
    for place, (_, cells) in enumerate(rows[:_LONGEST_TITLE]):
        named = [k for k, cell in enumerate(cells) if _ANGLE.match(cell)]
        below = rows[place + 1 :]
        fits = 1 < width <= _width(cells) and below and all(len(row) >= width for _, row in below[1:])
        if len(named) == 1 and named[0] < width and fits and (_width(cells) == width or len(below[-1][1]) > width):
            column = named[0]
            heading = cells[named[0]]
            if len(below) > 1 and _is_units(below[0][1], comma):
                heading = f"{heading} {''.join(below[0][1][column : column + 1])}".replace("°", "deg")
                below = below[1:]
            if len(below[0][1]) < width or _value(below[0][1][column], comma) is None:
                continue
            values = _table([(number, [row[column] or "nan"]) for number, row in below], comma, path)
            angles = replace(in_memory(str(path), values), attrs={"header": heading})
            rest = [(number, row[:column] + row[column + 1 :]) for number, row in (rows[place], *below)]
            return rest if width > _WIDEST_LOG else [], angles
    return rows, None


def _is_units(cells: list[str], comma: bool) -> bool:
    """A row below the header with no number in it."""
    return all(cell.lower() in _BLANK or _value(cell, comma) is None for cell in cells)


def _as_one_column(rows: list[list[str]]) -> Array | None:
    """Pairs of whole numbers as single ones with decimal commas, unless they look like a numbered list."""
    words = [",".join(cells) for cells in rows]
    if len(rows) < 2 or not all(_WITH_COMMA.fullmatch(word) for word in words):
        return None
    numbered = np.all(np.diff([int(cells[0]) for cells in rows]) == 1) and len({cells[1] for cells in rows}) > 1
    return None if numbered else np.array([float(word.replace(",", ".")) for word in words])


def decoded(path: Path) -> str:
    """A file's text, in whichever encoding it has, with plain line ends."""
    data = path.read_bytes()
    encoding = next((name for marks, name in _MARKS if data.startswith(marks)), "utf-8")
    for zeros, name in ((data[1:400:2], "utf-16-le"), (data[0:400:2], "utf-16-be")):
        if encoding == "utf-8" and zeros.count(0) > 0.8 * len(zeros) > 0:
            encoding = name
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:  # digits are the same in every code page
        text = data.decode("cp1252", errors="replace")
    if re.search(r"[\x00-\x08]", text):
        raw = f"If it is raw numbers, such as {len(data) // 4:,} of float32, give their --shape, as in VIEWS,RAYS"
        raise Unreadable(f"{path} is in no format that ctrecon knows. {raw}; docs/formats.md lists the others")
    return text.translate(_SAME).replace("\r\n", "\n").replace("\r", "\n")


def _dialect(lines: list[str], path: Path) -> tuple[str | None, bool]:
    """The delimiter, None for spaces, and whether commas are decimal marks."""
    body = [line.strip() for line in lines if not re.search(r"[^\W\d_]", re.sub(r"(?i)nan|inf|\de", "", line))]
    sample = "\n".join(body := body or lines[-1:])
    delimiter = next((mark for mark in ";\t|" if mark in sample), None)
    if "," not in sample:
        return delimiter, False
    if delimiter is None and re.search(r'"[-+]?\d+,\d+([eE][-+]?\d+)?"', sample):
        delimiter = ","
    words = [word for line in body for word in _cells(line, delimiter)]
    decimal = all(_WITH_COMMA.fullmatch(word) or word.lower() in (*_BLANK, "nan") for word in words)
    if not decimal:
        return delimiter if delimiter in (";", "|") or re.search(r"\d\t", sample) else ",", False
    if delimiter is None and len(words) == len(body) and all("," in line and '"' not in line for line in body):
        return ",", False  # or one column with decimal commas: see `_as_one_column`
    if all(_GROUPED.fullmatch(word) for word in words):
        example = next(word for word in words if "," in word)
        raise Unreadable(f"{path}: the comma in {example!r} may mark decimals or thousands; write plain numbers")
    return delimiter, True


def _cells(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return [word.strip('";') for word in line.split()]
    cells = (
        next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) if '"' in line else line.split(delimiter)
    )
    return [cell.strip() for cell in cells]


def _width(cells: list[str]) -> int:
    return max((k + 1 for k, cell in enumerate(cells) if cell), default=0)


def _value(cell: str, comma: bool) -> float | None:
    try:
        return None if "_" in cell else float(cell.replace(",", ".") if comma else cell)
    except ValueError:
        return np.nan if cell.lower() in _BLANK else None


def _is_heading(cells: list[str], width: int, comma: bool) -> bool:
    """A row with one mistyped number is not a heading: it must be reported, not skipped."""
    words = [cell for cell in cells if _value(cell, comma) is None]
    if not words or (all(re.match(r"[-+.]?\d", word) for word in words) and _width(cells) == width):
        return False
    return _width(cells) != width or 2 * len(words) >= width


def _table(rows: list[Row], comma: bool, path: Path) -> Array:
    width = max(_width(cells) for _, cells in rows)
    values = []
    for number, cells in rows:
        values.append([_value(cell, comma) for cell in cells[:width]])
        if None in values[-1]:
            cell = cells[values[-1].index(None)][:30]
            raise Unreadable(f"{path}, line {number}: {cell!r} is not a number; correct it, or start the line with #")
        if len(cells) < width:
            raise Unreadable(
                f"{path}, line {number}: {len(cells)} value(s) where other lines have {width}; "
                "make the rows equally long"
            )
    margin = min(next((k for k, cell in enumerate(cells) if cell), 0) for _, cells in rows)
    return np.array(values, float)[:, margin:]


def _matrix_market(text: str, path: Path) -> Contents:
    banner, *rest = filter(None, (line.strip() for line in text.splitlines()))
    body = [line for line in rest if not line.startswith("%")]
    # SciPy's reader stops at the first odd character of a number, and would take 1,5 for 1.
    if odd := re.search(r"(?i)\S*[^\s\d.e+\-naif]\S*", "\n".join(body)):
        raise Unreadable(f"{path}: {odd[0][:30]!r} is not a Matrix Market number; use decimal points and spaces")
    data = "\n".join([banner, *(re.sub(r"(?<!\S)\+", "", line) for line in body), ""]).encode()
    with reading(path, "Matrix Market"):
        rows, columns, entries, layout, _, symmetry = scipy.io.mminfo(io.BytesIO(data))
    matrices.check_shape(rows, columns, 2 * entries)
    if entries > len(data) or (symmetry != "general" and rows != columns):
        raise damaged(path, "Matrix Market", f"its header promises {entries:,} {symmetry} {layout} entries")
    with reading(path, "Matrix Market"):
        matrix = scipy.io.mmread(io.BytesIO(data))
    if scipy.sparse.issparse(matrix):
        return Contents(Form.MATRIX_MARKET, matrices={"A": lambda: matrix})
    return Contents(Form.MATRIX_MARKET, {ONLY: in_memory(str(path), matrix)})
