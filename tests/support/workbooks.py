"""Small workbooks, written as the XML that spreadsheets store."""

import zipfile
from datetime import datetime
from xml.sax.saxutils import escape

_MAIN = 'xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"'
_RELATIONS = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
_OPEN_DOCUMENT = "application/vnd.oasis.opendocument.spreadsheet"


def save_workbook(path, **sheets):
    """Each sheet is rows of text, numbers, datetimes or None. The suffix .ods gives that kind."""
    members = _ods(sheets) if path.suffix == ".ods" else _xlsx(sheets)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def _xlsx(sheets):
    def cell(place, value):
        if isinstance(value, datetime):
            days = (value - datetime(1899, 12, 30)).total_seconds() / 86_400
            return f'<c r="{place}" s="1"><v>{days!r}</v></c>'
        if isinstance(value, str):
            return f'<c r="{place}" t="inlineStr"><is><t>{escape(value)}</t></is></c>'
        return "" if value is None else f'<c r="{place}"><v>{value}</v></c>'

    def row(number, values):
        cells = "".join(cell(f"{chr(65 + at)}{number}", v) for at, v in enumerate(values))
        return f'<row r="{number}">{cells}</row>'

    def relations(*targets):
        listed = "".join(
            f'<Relationship Id="r{n}" Type="{_RELATIONS}/{kind}" Target="{target}"/>'
            for n, (kind, target) in enumerate(targets)
        )
        return f"<Relationships>{listed}</Relationships>"

    names = "".join(
        f'<sheet name="{name}" sheetId="{n + 1}" r:id="r{n}"/>' for n, name in enumerate(sheets)
    )
    paths = [f"worksheets/sheet{n}.xml" for n in range(len(sheets))]
    members = {
        "_rels/.rels": relations(("officeDocument", "xl/workbook.xml")),
        "xl/workbook.xml": (
            f'<workbook {_MAIN} xmlns:r="{_RELATIONS}"><sheets>{names}</sheets></workbook>'
        ),
        "xl/_rels/workbook.xml.rels": relations(*(("worksheet", path) for path in paths)),
        "xl/styles.xml": (
            f'<styleSheet {_MAIN}><cellXfs><xf numFmtId="0"/><xf numFmtId="22"/></cellXfs>'
            "</styleSheet>"
        ),
    }
    for path, rows in zip(paths, sheets.values(), strict=True):
        data = "".join(row(number, values) for number, values in enumerate(rows, 1))
        members[f"xl/{path}"] = f"<worksheet {_MAIN}><sheetData>{data}</sheetData></worksheet>"
    return members


def _ods(sheets):
    def cell(value):
        kind, text = "", ""
        if isinstance(value, datetime):
            kind = f'office:value-type="date" office:date-value="{value.isoformat()}"'
        elif isinstance(value, str):
            kind, text = 'office:value-type="string"', f"<text:p>{escape(value)}</text:p>"
        elif value is not None:
            kind = f'office:value-type="float" office:value="{value}"'
        return f"<table:table-cell {kind}>{text}</table:table-cell>"

    tables = "".join(
        f'<table:table table:name="{name}">'
        + "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
        + "</table:table>"
        for name, rows in sheets.items()
    )
    return {
        "mimetype": _OPEN_DOCUMENT,
        "META-INF/manifest.xml": "<manifest:manifest/>",
        "content.xml": f"<office:spreadsheet>{tables}</office:spreadsheet>",
    }
