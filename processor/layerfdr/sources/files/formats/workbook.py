"""Excel workbooks."""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import IO, Any

from layerfdr.errors import LayerFDRError, shown, suggestion
from layerfdr.sources.files.formats.input_file import check_expansion
from layerfdr.sources.files.formats.merged_cells import filled_down, read_merges
from layerfdr.sources.files.layout.header import SAMPLE_ROWS, evidence_named, find_header, numbered, width
from layerfdr.sources.files.options import FileError, Grid, ReadOptions

_EXCEL_ROWS = 2**20
#: Sheets stream, but the other parts, such as the shared strings, are held in memory.
_MAX_HELD_BYTES = 64 * 2**20


@contextmanager
def _damage_reported() -> Iterator[None]:
    try:
        yield
    except (LayerFDRError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets through whatever a damaged file causes
        raise FileError(f"it is a damaged workbook ({type(error).__name__}: {error})") from None


def read_workbook(file: IO[bytes], options: ReadOptions) -> Grid:
    from openpyxl import load_workbook

    warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions, never about values
    with _damage_reported():
        _check_archive(zipfile.ZipFile(file))
        book = load_workbook(file, read_only=True, data_only=True, keep_links=False)
    sheet = _choose_sheet({sheet.title: sheet for sheet in book.worksheets}, options)
    with _damage_reported(), sheet._get_source() as xml:  # openpyxl has no public way to a sheet's text
        merges = read_merges(xml)
    if not merges:
        return _rows(sheet)
    sample = list(islice(_rows(sheet), SAMPLE_ROWS))
    line, names = (0, ()) if (at := find_header(sample, options)) is None else sample[at]
    evidence = [] if options.of_arms else [*evidence_named(names, options), *numbered(options)]
    return filled_down(_rows(sheet), merges, line, evidence)


def _check_archive(archive: zipfile.ZipFile) -> None:
    """zipfile never gives more bytes than a part declares, so the declared sizes can be trusted."""
    parts = archive.infolist()
    check_expansion(sum(part.file_size for part in parts), sum(part.compress_size for part in parts))
    if not any(part.filename.startswith("xl/") and part.filename.endswith(".xml") for part in parts):
        raise FileError("it is a zip archive, but no .xlsx workbook; unpack it, or save it as .xlsx or CSV")
    held = [part for part in parts if part.filename.endswith(".xml") and "worksheets/" not in part.filename]
    if max((part.file_size for part in held), default=0) > _MAX_HELD_BYTES:
        raise FileError(f"its text exceeds the limit of {_MAX_HELD_BYTES // 2**20} MiB for a workbook; save it as CSV")


def _choose_sheet(sheets: dict[str, Any], options: ReadOptions) -> Any:
    if (wanted := options.sheet) is not None:
        for key in (str, str.casefold):
            for title, sheet in sheets.items():
                if key(title) == key(wanted):
                    return sheet
        if wanted.isdecimal() and 1 <= int(wanted[:9]) <= len(sheets):
            return list(sheets.values())[int(wanted[:9]) - 1]
        hint = suggestion(wanted, sheets) or f"; its sheets are {', '.join(map(shown, sheets))}"
        raise FileError(f"it has no sheet {shown(wanted)}{hint}")

    visible = {title: sheet for title, sheet in sheets.items() if sheet.sheet_state == "visible"}
    samples = {title: list(islice(_rows(sheet), SAMPLE_ROWS)) for title, sheet in visible.items()}
    results = [title for title, sample in samples.items() if find_header(sample, options) is not None]
    titles = results or [title for title, sample in samples.items() if sample]
    if not titles:
        raise FileError("it is empty")
    if len(titles) > 1:
        raise FileError(
            f"the results could be in any of the sheets {', '.join(map(shown, titles))}; choose with --sheet"
        )
    if len(sheets) > 1:
        options.note(f"the results are read from the sheet {shown(titles[0])}")
    return sheets[titles[0]]


def _rows(sheet: Any) -> Grid:
    with _damage_reported():
        sheet.reset_dimensions()  # some programs record them wrongly, which would cut rows off
        for line, cells in enumerate(sheet.iter_rows(values_only=True), 1):
            if line > _EXCEL_ROWS:
                raise FileError(f"it has more than the {_EXCEL_ROWS:,} rows that a sheet can have")
            if width(cells):
                yield line, cells
