"""Split a text file into cells: its encoding, its delimiter and its quotes."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice

from cokrige.errors import InputError
from cokrige.tables.aligned import RULE, with_tabs
from cokrige.tables.cells import is_value
from cokrige.tables.gslib import read_gslib
from cokrige.tables.layout import (
    HEAD,
    Row,
    Sheet,
    check_size,
    count_words,
    find_header,
    gather,
    is_blank,
    is_comment,
)

# A spreadsheet would run text that starts like this. An apostrophe before it keeps it text,
# and keeps a cell that starts with # from being read as a comment.
FORMULA = re.compile(r"['\s]*[=+\-@#]")

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_delimited(data: bytes, encoding: str | None) -> Sheet:
    """Split the bytes of a delimited file into a header and columns of text."""
    data = _to_utf8(data, encoding)
    check_size(max(data.count(b"\n"), data.count(b"\r")) - HEAD, 1)
    if (gslib := read_gslib(data)) is not None:
        return gslib
    top = list(islice(_lines(data), HEAD))
    if top and (declared := re.match(r'"?sep=(.)"?[\s,;]*$', top[0], re.IGNORECASE)):
        return _read_rows(chain(["\n"], islice(_lines(data), 1, None)), declared[1])
    delimiter = _find_delimiter(top)
    header = _aligned_header(top, delimiter)
    if header is not None and (tabbed := with_tabs(list(_lines(data)), header)):
        return _read_rows(iter(tabbed), "\t")
    return _read_rows(_lines(data), delimiter)


def _lines(data: bytes) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(data), "utf-8")


def _aligned_header(top: list[str], delimiter: str) -> int | None:
    """Find the header of what may be fixed widths: it is underlined, or spaces split unevenly."""
    for index, line in enumerate(top[1:], start=1):
        if RULE.fullmatch(line) and top[index - 1].strip():
            return index - 1
    if delimiter != " " and any(delimiter in line for line in top[-2:]):
        return None
    head = list(_split(top, " "))
    try:
        index = find_header(head)
    except InputError:
        return None
    widths = {len(cells) for _, cells in head[index:] if not (is_blank(cells) or is_comment(cells))}
    quoted = any('"' in line for line in top)
    return head[index][0] - 1 if len(widths - {1}) > 1 and not quoted else None


def _read_rows(lines: Iterator[str], delimiter: str) -> Sheet:
    """Find the header among some lines, and gather the rows below it."""
    top = list(islice(lines, HEAD))
    head = list(_split(top, delimiter))
    index = find_header(head)
    line, names = head[index]
    if is_comment(names):
        names = next(_split([top[line - 1].lstrip("# ")], delimiter))[1]
    start = head[index + 1][0] if index + 1 < len(head) else len(top) + 1
    below = [row for row in head[index + 1 :] if not (is_blank(row[1]) or is_comment(row[1]))]
    if _has_row_names(names, below, top, delimiter):
        names = ["", *names]
    rows = _split(chain(top[start - 1 :], lines), delimiter, start, strict=True)
    # Where semicolons separate cells, 1.234 is as likely to be over a thousand as not.
    sheet = gather(names, _even(rows, names, delimiter), marks="" if delimiter == ";" else ".")
    return replace(
        sheet,
        names=[_unescape(name.strip()) for name in names],
        columns=[_unescape(cells) for cells in sheet.columns],
    )


def _to_utf8(data: bytes, encoding: str | None) -> bytes:
    """Decode by the byte-order mark, else as told, else as UTF-8, else as Windows-1252."""
    marked = [name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)]
    encoding = marked[0] if marked else encoding
    even, odd = data[0:2000:2], data[1:2000:2]
    if encoding is None and abs(even.count(0) - odd.count(0)) > 0.6 * len(even):
        encoding = "utf-16-le" if odd.count(0) > even.count(0) else "utf-16-be"
    if encoding is None and len(re.findall(rb"[\x00-\x08]", data[:2000].rstrip(b"\0"))) > 1:
        raise InputError("This is not a text table. Save it as CSV or .xlsx.")
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"There is no encoding {encoding!r}. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeError as error:
        if encoding is not None:
            raise InputError(f"The text is not {encoding} ({error}). Set `encoding`.") from None
        text = _decode_western(data)
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        line = len(text[: text.index("\0") + 1].splitlines())
        raise InputError(f"Line {line} holds a NUL byte, so the file is damaged or is not text.")
    return text.encode()


def _decode_western(data: bytes) -> str:
    """Decode Windows-1252, and the UTF-8 that editing on two systems may have mixed with it."""

    def decode(run: re.Match[str]) -> str:
        raw = run[0].encode("latin-1")
        with suppress(UnicodeError):
            return raw.decode("utf-8")
        text = raw.decode("cp1252", errors="replace")
        # Western words hold few accents in a row; other alphabets decode to nothing else.
        if len(text.replace("\xa0", "")) > 3 or "\ufffd" in text:
            raise InputError(
                f"Line {len(data[: run.end()].splitlines())} is neither UTF-8 nor Windows-1252: "
                f"it reads {text[:20]!r}. Set `encoding`, such as 'cp1251' or 'shift_jis', "
                "or save the file as UTF-8."
            )
        return text

    return re.sub("[\x80-\xff]+", decode, data.decode("latin-1"))


def _split(
    lines: Iterable[str], delimiter: str, start: int = 1, *, strict: bool = False
) -> Iterator[Row]:
    """Split lines into rows, each with the line on which it starts."""
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    else:
        padding = re.compile(rf'(?<!")((?:"")*")[ \xa0]+(?={re.escape(delimiter)}|$)')
        lines = (padding.sub(r"\1", line) if '"' in line else line for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    line = start
    try:
        for cells in reader:
            yield line, cells
            line = start + reader.line_num
    except csv.Error as error:
        if strict or line == start:
            raise InputError(
                f"Line {line} has a stray or unclosed quotation mark, or a huge cell ({error})."
            ) from None


def _find_delimiter(top: list[str]) -> str:
    """Choose, of the delimiters that split names and data alike, the one that frees most digits."""
    scores: dict[str, tuple[bool, int]] = {}
    for delimiter in "\t;|, ":
        rows = [cells for _, cells in _split(top, delimiter) if not is_blank(cells)]
        plain = [cells for cells in rows if not is_comment(cells)]
        body = plain[len(plain) // 2 :]
        width = Counter(map(len, body)).most_common(1)[0][0] if body else 0
        if width < 2:
            continue
        named = any(
            abs(len(cells) - width) <= 1 and count_words(cells) >= max(2, width / 2)
            for cells in rows
        )
        if delimiter == " " and any(named for named, _ in scores.values()):
            # Spaces also part words, so they must do better: give a row of nothing but names.
            named = any(len(cells) == width == count_words(cells) for cells in rows[:1])
            named = named and not any(mark in "".join(rows[0]) for mark in scores)
        cells = [cell.strip() for cells in body[-20:] for cell in cells]
        scores[delimiter] = named, sum(len(cell) for cell in cells if is_value(cell))
    if " " in scores and not scores[" "][0] and count_words(" ".join(top[1:]).split()):
        del scores[" "]
    return max(scores, key=scores.__getitem__, default=",")


def _has_row_names(names: list[str], below: list[Row], top: list[str], delimiter: str) -> bool:
    """Recognise R's `write.table`, whose header leaves out the column of row names."""
    if not below or any(len(cells) != len(names) + 1 for _, cells in below[:-1] or below):
        return False
    labels = [cells[0] for _, cells in below]
    quoted = top[below[0][0] - 1].startswith('"')
    # With commas, one cell too many may as well be a decimal comma.
    counted = delimiter != "," and labels[:2] == ["1", "2"]
    filled = any(cells[-1].strip() for _, cells in below)
    return filled and (quoted or counted) and len(set(labels)) == len(labels)


def _even(rows: Iterable[Row], names: list[str], delimiter: str) -> Iterator[Row]:
    """Skip empty lines and comments, and refuse a row that does not match the header."""
    width = len(names)
    named = max((k + 1 for k, name in enumerate(names) if name.strip()), default=0)
    for line, cells in rows:
        if len(cells) == width and not cells[0].startswith("# "):
            yield line, cells
        elif is_blank(cells) or is_comment(cells):
            continue
        elif len(cells) >= named and is_blank(cells[width:]):
            yield line, (cells + [""] * width)[:width]
        else:
            aligned = " For fixed widths, keep the columns aligned, and underline each name with -."
            raise InputError(
                f"Line {line} has {len(cells)} cells, but the header has {named}: "
                f"{str(cells)[:80]}. Give each row a cell for each column, put quotes round "
                "a cell that holds the delimiter, and start a note with #."
                + (aligned if delimiter == " " else "")
            )


def _unescape(cells: str) -> str:
    """Remove the apostrophe that guards a formula, from a name or from a column's joined cells."""
    return re.sub(rf"(?<![^\0])'(?={FORMULA.pattern})", "", cells) if "'" in cells else cells
