"""One table in the formats that only a scan reads. Each function gives the file's bytes."""

import base64
import io
import json
import sqlite3
import struct
import tempfile
import zlib
from email.message import EmailMessage
from html import escape
from pathlib import Path

import pyarrow as pa

from tests.tables.savers import text, written, xlsx


def rows(frame):
    return [list(frame.columns), *frame.astype(str).to_numpy().tolist()]


def plain_names(frame):
    return frame.rename(columns=lambda name: name.replace("-", "_"))


def html_table(frame, cell="<td>{}</td>"):
    lines = ("<tr>" + "".join(cell.format(escape(c)) for c in row) + "</tr>\n" for row in rows(frame))
    return f"<table>{''.join(lines)}</table>"


def page(body):
    menu = "<ul>" + "".join(f'<li><a href="/c/{i}" class="nav">Category {i}</a></li>' for i in range(30)) + "</ul>"
    return f"<!DOCTYPE html><html><head><title>Listing</title></head><body>{menu}{body}</body></html>".encode()


def markdown(frame):
    header, *body = ("| " + " | ".join(row) + " |\n" for row in rows(frame))
    return "".join(
        ['# Sample\n\nSome "rows, as sold.\n\n', header, "|:--" * frame.shape[1] + "|\n", *body, "\nThe end.\n"]
    )


def notebook(*outputs):
    cells = [{"cell_type": "code", "metadata": {}, "source": ["df"], "outputs": [output]} for output in outputs]
    return json.dumps({"cells": cells, "metadata": {}, "nbformat": 4, "nbformat_minor": 4}, indent=1).encode()


def shown(**data):
    return {"output_type": "display_data", "data": {f"text/{k}": v.splitlines(True) for k, v in data.items()}}


def mail(body=None, attached=None):
    message = EmailMessage()
    message["From"], message["Subject"] = "seller@example.com", "Sample"
    message.set_content("Rows below, as promised.")
    if body:
        message.add_alternative(body, subtype="html", cte="quoted-printable")
    if attached:
        message.add_attachment(attached, "application", "octet-stream", filename="rows")
    return message.as_bytes()


def mysql(frame):
    columns = ",\n".join(f"  `{name}` varchar(40) DEFAULT NULL" for name in frame)
    quoted = [
        "(" + ",".join("'" + c.replace("'", "\\'") + "'" for c in [*row, "it's; (a)"]) + ")" for row in rows(frame)[1:]
    ]
    inserts = "".join(f"INSERT INTO `t` VALUES {','.join(quoted[i : i + 500])};\n" for i in range(0, len(quoted), 500))
    return (
        "-- MySQL dump 10.13\n/*!40101 SET NAMES utf8mb4 */;\nDROP TABLE IF EXISTS `t`;\n"
        f"CREATE TABLE `t` (\n{columns},\n  `note` text,\n  KEY `k` (`note`(9))\n) ENGINE=InnoDB;\n"
        f"LOCK TABLES `t` WRITE;\n{inserts}UNLOCK TABLES;\n"
    ).encode()


def postgresql(frame, copy):
    header, *body = rows(frame)
    names = ", ".join(f'"{name}"' for name in header)
    start = "--\n-- PostgreSQL database dump\n--\n\\restrict k\n"
    start += "CREATE FUNCTION f() RETURNS text AS $$ it's; $$ LANGUAGE sql;\n"
    if copy:
        lines = "".join("\t".join(cell or "\\N" for cell in row) + "\n" for row in body)
        return f"{start}COPY public.t ({names}) FROM stdin;\n{lines}\\.\n".encode()
    values = (", ".join("'" + cell.replace("'", "''") + "'" for cell in row) for row in body)
    return (start + "".join(f"INSERT INTO public.t ({names}) VALUES ({row});\n" for row in values)).encode()


def sqlite_dump(frame):
    connection = sqlite3.connect(":memory:")
    frame.to_sql("t", connection, index=False)
    dump = "\n".join(connection.iterdump())
    connection.close()
    return dump.encode()


def xml_cells(frame, cell, skip=0):
    lines = (
        "".join(cell.format(escape(c), name=name) for name, c in zip(frame, row, strict=True))
        for row in rows(frame)[skip:]
    )
    return (
        '<?xml version="1.0"?><Book><Table>' + "".join(f"<Row>{line}</Row>" for line in lines) + "</Table></Book>"
    ).encode()


def arrow_stream(frame):
    table = pa.Table.from_pandas(frame, preserve_index=False)

    def write(stream):
        with pa.ipc.new_stream(stream, table.schema) as writer:
            writer.write_table(table, 500)

    return written(write)


def avro(frame, codec="deflate"):
    import fastavro

    frame = plain_names(frame).astype(str)
    schema = {"type": "record", "name": "r", "fields": [{"name": n, "type": ["null", "string"]} for n in frame]}
    return written(lambda stream: fastavro.writer(stream, schema, frame.to_dict("records"), codec))


def statistics(frame, writer, **options):
    import pyreadstat

    with tempfile.TemporaryDirectory() as folder:
        getattr(pyreadstat, writer)(plain_names(frame), f"{folder}/t", **options)
        return Path(folder, "t").read_bytes()


def dbase(frame):
    from shapefile import DbfWriter

    stream = io.BytesIO()
    writer = DbfWriter(stream)
    for i, name in enumerate(frame):
        writer.field(f"{name[:7]}{i}", "C", 40)
    for row in rows(frame)[1:]:
        writer.record(*row)
    writer.close()
    return stream.getvalue()


def word(frame):
    import docx

    document = docx.Document()
    document.add_paragraph("A sample of the rows")
    table = document.add_table(0, frame.shape[1])
    for row in rows(frame):
        for cell, label in zip(table.add_row().cells, row, strict=True):
            cell.text = label
    return written(document.save)


def pdf(frame, ruled):
    import pydyf

    document, lines = pydyf.PDF(), rows(frame)
    font = pydyf.Dictionary(
        {"Type": "/Font", "Subtype": "/Type1", "BaseFont": "/Helvetica", "Encoding": "/WinAnsiEncoding"}
    )
    document.add_object(font)
    for start in range(1, len(lines), 60):
        stream = pydyf.Stream(compress=True)
        for y, row in enumerate([lines[0], *lines[start : start + 60]]):
            for x, cell in enumerate(row):
                if ruled:
                    stream.rectangle(10 + 120 * x, 780 - 12 * y, 120, 12)
                    stream.stroke()
                stream.begin_text()
                stream.set_font_size("F1", 7)
                stream.move_text_to(13 + 120 * x, 784 - 12 * y)
                stream.show_text_string(cell)
                stream.end_text()
        document.add_object(stream)
        about = {"Type": "/Page", "Parent": document.pages.reference, "Contents": stream.reference}
        resources = pydyf.Dictionary({"Font": pydyf.Dictionary({"F1": font.reference})})
        box = pydyf.Array([0, 0, 20 + 120 * frame.shape[1], 800])
        document.add_page(pydyf.Dictionary({**about, "MediaBox": box, "Resources": resources}))
    return written(document.write)


def seven_zip(members):
    import libarchive

    stream = io.BytesIO()
    with libarchive.custom_writer(stream.write, "7zip") as archive:
        for name, data in members.items():
            archive.add_file_from_memory(name, len(data), data)
    data = stream.getvalue()
    return data[: 32 + sum(struct.unpack_from("<QQ", data, 12))]


def rar(data):
    """Version 4 with one stored member, since no free program writes RAR."""

    def block(kind, flags, fields):
        header = struct.pack("<BHH", kind, flags, 7 + len(fields)) + fields
        return struct.pack("<H", zlib.crc32(header) & 0xFFFF) + header

    member = struct.pack("<IIBIIBBHI", len(data), len(data), 3, zlib.crc32(data), 0, 20, 0x30, 1, 0o100644) + b"t"
    return b"Rar!\x1a\x07\0" + block(0x73, 0, bytes(6)) + block(0x74, 0x8000, member) + data + block(0x7B, 0x4000, b"")


EXPORTS = {
    "html": lambda f: page(f.to_html()),
    "html as .xls": lambda f: html_table(f).encode("utf-16"),
    "html in a layout": lambda f: page(
        "<table><tr><td>Menu<td>" + html_table(f, '<td class="c"><span>{}</span>') + "<tr><td>a<td>b</table>"
    ),
    "html after the page's end": lambda f: page("") + html_table(f).encode(),
    "html with merged cells": lambda f: page(f.set_index(list(f.columns[1:3])).sort_index().to_html(index_names=False)),
    "html with a script": lambda f: page(f"<script>const rows = {f.to_json(orient='records')};</script>"),
    "html with preformatted text": lambda f: page(f"<pre>{escape(text(f).decode())}</pre>"),
    "html with a download": lambda f: page(
        f'<a href="data:text/csv;base64,{base64.b64encode(text(f)).decode()}">x</a>'
    ),
    "html in json": lambda f: json.dumps({"links": [{"a": 1}], "rendered": html_table(f)}).encode(),
    "mail with a table": lambda f: mail(body=html_table(f)),
    "mail with a workbook": lambda f: mail(attached=xlsx(f)),
    "markdown": lambda f: markdown(f).encode(),
    "notebook": lambda f: notebook(shown(html=f.to_html(), plain=repr(f))),
    "notebook with printed rows": lambda f: notebook({"output_type": "stream", "text": f.to_string().splitlines(True)}),
    "mysql dump": mysql,
    "postgresql dump": lambda f: postgresql(f, copy=True),
    "postgresql inserts": lambda f: postgresql(f, copy=False),
    "sqlite dump": sqlite_dump,
    "xml elements": lambda f: f.to_xml(index=False).encode(),
    "xml attributes": lambda f: f.to_xml(index=False, attr_cols=list(f.columns)).encode(),
    "xml named fields": lambda f: xml_cells(f, '<field name="{name}">{}</field>', skip=1),
    "xml spreadsheet": lambda f: xml_cells(f, '<Cell><Data Type="String">{}</Data></Cell>'),
    "feather": lambda f: written(f.reset_index(drop=True).to_feather),
    "arrow stream": arrow_stream,
    "orc": lambda f: f.reset_index(drop=True).to_orc(),
    "avro": avro,
    "avro with xz": lambda f: avro(f, "xz"),
    "stata": lambda f: written(lambda s: plain_names(f).to_stata(s, write_index=False)),
    "stata with value labels": lambda f: written(
        lambda s: plain_names(f).astype(str).astype("category").to_stata(s, write_index=False, version=118)
    ),
    "spss": lambda f: statistics(f, "write_sav", compress=True),
    "sas": lambda f: statistics(f, "write_sas7bdat"),
    "sas transport": lambda f: statistics(f, "write_xport"),
    "dbase": dbase,
    "word": word,
    "pdf": lambda f: pdf(f, ruled=False),
    "pdf with rules": lambda f: pdf(f, ruled=True),
    "7z of a dump": lambda f: seven_zip({"backup/db.sql": mysql(f)}),
    "rar": lambda f: rar(text(f)),
}
