"""One table, saved as people and programs save it. Each function gives the file's bytes."""

import bz2
import csv
import gzip
import io
import lzma
import sqlite3
import tarfile
import zipfile

import pandas as pd
import pyarrow as pa
import xlwt


def text(frame, encoding="utf-8", **options):
    return frame.to_csv(**{"index": False, **options}).encode(encoding)


def written(write):
    stream = io.BytesIO()
    write(stream)
    return stream.getvalue()


def xlsx(frame, **options):
    return written(lambda stream: frame.to_excel(stream, index=False, engine="xlsxwriter", **options))


def second_sheet(frame):
    def write(stream):
        with pd.ExcelWriter(stream, engine="xlsxwriter") as book:
            pd.DataFrame({"About": ["see the next sheet"]}).to_excel(book, sheet_name="Notes", index=False)
            frame.to_excel(book, sheet_name="Data", index=False, startrow=3, startcol=1)

    return written(write)


def with_footer(frame):
    blank = dict.fromkeys(frame.columns)
    return xlsx(pd.concat([frame, pd.DataFrame([blank, {**blank, frame.columns[0]: "Exported in May"}])]))


def xls(frame):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Data")
    for i, row in enumerate([frame.columns, *frame.itertuples(False)]):
        for j, cell in enumerate(row):
            sheet.write(i, j, cell)
    return written(book.save)


def sqlite(frame):
    connection = sqlite3.connect(":memory:")
    frame.to_sql('odd "name"', connection, index=False)
    data = connection.serialize()
    connection.close()
    return data


def zipped(members):
    def write(stream):
        with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, data in members.items():
                archive.writestr(name, data)

    return written(write)


def tarred(members):
    def write(stream):
        with tarfile.open(fileobj=stream, mode="w") as archive:
            for name, data in members.items():
                about = tarfile.TarInfo(name)
                about.size = len(data)
                archive.addfile(about, io.BytesIO(data))

    return written(write)


SAVERS = {
    "csv": text,
    "semicolons": lambda f: text(f, sep=";"),
    "tabs": lambda f: text(f, sep="\t"),
    "pipes": lambda f: text(f, sep="|"),
    "all quoted": lambda f: text(f, quoting=csv.QUOTE_ALL),
    "crlf and spaces": lambda f: text(f, lineterminator="\r\n").replace(b",", b", "),
    "cr": lambda f: text(f, lineterminator="\r"),
    "utf-8 with a mark": lambda f: text(f, "utf-8-sig"),
    "utf-16": lambda f: text(f, "utf-16", sep="\t"),
    "titles and empty rows": lambda f: b"Export of May\n\n" + text(f[:9]) + b"\n\n" + text(f[9:], header=False) + b"\n",
    "no header": lambda f: text(f, header=False),
    "index column": lambda f: text(f, index=True),
    "xlsx": xlsx,
    "second sheet": second_sheet,
    "sheet with a footer": with_footer,
    "xls": xls,
    "ods": lambda f: written(lambda stream: f.to_excel(stream, index=False, engine="odf")),
    "parquet": lambda f: f.to_parquet(index=False),
    "json records": lambda f: f.to_json(orient="records").encode(),
    "json columns": lambda f: f.to_json().encode(),
    "json split": lambda f: f.to_json(orient="split").encode(),
    "json lines": lambda f: f.to_json(orient="records", lines=True).encode(),
    "sqlite": sqlite,
    "gz": lambda f: gzip.compress(text(f)),
    "bz2": lambda f: bz2.compress(text(f)),
    "xz": lambda f: lzma.compress(text(f), preset=0),
    "zst": lambda f: pa.compress(text(f), "zstd", asbytes=True),
    "zip": lambda f: zipped({"../../escape.csv": text(f)}),
    "tar.gz of parquet": lambda f: gzip.compress(tarred({"a/b": f.to_parquet()})),
    "zip in zip": lambda f: zipped({"inner": zipped({"t.xlsx": xlsx(f)})}),
}
