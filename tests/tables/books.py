"""Writes one description of a workbook as xlsx, xls or ods, each by other means than we read it."""

import zipfile
from dataclasses import dataclass, field
from xml.sax.saxutils import escape, quoteattr

import openpyxl
import xlwt


@dataclass
class Cell:
    value: object = None
    format: str = "General"
    shown: str | None = None
    struck: bool = False
    error: bool = False
    formula: bool = False


@dataclass
class Sheet:
    rows: list
    name: str = "log"
    hidden: bool = False
    hidden_rows: tuple = ()
    merges: list = field(default_factory=list)
    """Top, left, bottom and right, from 0."""

    def cells(self):
        for r, row in enumerate(self.rows):
            for c, cell in enumerate(row):
                yield r, c, cell if isinstance(cell, Cell) else Cell(cell)


def _xlsx(path, sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for sheet in sheets:
        own = book.create_sheet(sheet.name)
        own.sheet_state = "hidden" if sheet.hidden else "visible"
        for r, c, cell in sheet.cells():
            value = "#N/A" if cell.error else "=1+1" if cell.formula else cell.value
            made = own.cell(r + 1, c + 1, value)
            made.number_format, made.font = cell.format, openpyxl.styles.Font(strike=cell.struck)
        for r in sheet.hidden_rows:
            own.row_dimensions[r + 1].hidden = True
        for top, left, bottom, right in sheet.merges:
            own.merge_cells(None, top + 1, left + 1, bottom + 1, right + 1)
    book.save(path)


def _xls(path, sheets):
    book = xlwt.Workbook()
    for sheet in sheets:
        own = book.add_sheet(sheet.name, cell_overwrite_ok=True)
        own.visibility = int(sheet.hidden)
        for top, left, bottom, right in sheet.merges:
            own.merge(top, bottom, left, right)
        for r, c, cell in sheet.cells():
            style = xlwt.easyxf(f"font: struck_out {cell.struck}", cell.format)
            if cell.error:
                own.row(r).set_cell_error(c, "#N/A!")
            elif cell.value is not None:
                own.write(r, c, cell.value, style)
        for r in sheet.hidden_rows:
            own.row(r).hidden = True
    book.save(path)


def _ods_cell(cell, span):
    start = f"<table:table-cell{span}" + (' table:style-name="out"' if cell.struck else "")
    if cell.error:
        text = ' table:formula="of:=NA()" office:value-type="string" office:string-value="">'
        return f"{start}{text}<text:p>#N/A</text:p></table:table-cell>"
    if cell.formula or cell.value is None:
        return start + (' table:formula="of:=1+1"/>' if cell.formula else "/>")
    if isinstance(cell.value, str):
        kind = 'office:value-type="string"'
    elif ":" in cell.format:
        hours, minutes = divmod(round(cell.value * 1440), 60)
        kind = f'office:value-type="time" office:time-value="PT{hours:02}H{minutes:02}M00S"'
    else:
        kind = f'office:value-type="float" office:value="{cell.value}"'
    text = escape(cell.shown or str(cell.value))
    return f"{start} {kind}><text:p>{text}</text:p></table:table-cell>"


def _ods(path, sheets):
    tables = []
    for sheet in sheets:
        spans = {
            (t, le): f' table:number-rows-spanned="{b - t + 1}"'
            f' table:number-columns-spanned="{r - le + 1}"'
            for t, le, b, r in sheet.merges
        }
        rows = [""] * len(sheet.rows)
        for r, c, cell in sheet.cells():
            rows[r] += _ods_cell(cell, spans.get((r, c), ""))
        hide = dict.fromkeys(sheet.hidden_rows, ' table:visibility="filter"')
        body = "".join(
            f"<table:table-row{hide.get(r, '')}>{row}</table:table-row>"
            for r, row in enumerate(rows)
        )
        style = "gone" if sheet.hidden else "seen"
        name = quoteattr(sheet.name)
        tables.append(
            f'<table:table table:name={name} table:style-name="{style}">{body}</table:table>'
        )
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text", "style")
    )
    styles = "".join(
        f'<style:style style:name="{name}" style:family="{family}"><style:{tag}/></style:style>'
        for name, family, tag in [
            ("out", "table-cell", 'text-properties style:text-line-through-style="solid"'),
            ("gone", "table", 'table-properties table:display="false"'),
            ("seen", "table", 'table-properties table:display="true"'),
        ]
    )
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:automatic-styles>{styles}"
            f"</office:automatic-styles><office:body><office:spreadsheet>{''.join(tables)}"
            "</office:spreadsheet></office:body></office:document-content>",
        )


def write_book(kind, *sheets):
    {"xlsx": _xlsx, "xls": _xls, "ods": _ods}[kind](path := f"book.{kind}", sheets)
    return path
