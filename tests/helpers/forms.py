"""Rows of cells, saved in the ways that people save them."""

import bz2
import csv
import gzip
import io
import re

import openpyxl

from posthoc.io._files import zstd

NUMBER = re.compile(r"-?\d+\.\d+(e-?\d+)?")


def text(rows, delimiter="\t", end="\n", **options):
    out = io.StringIO()
    csv.writer(out, delimiter=delimiter, lineterminator=end, **options).writerows(rows)
    return out.getvalue()


def commas(rows):
    return [[c.replace(".", ",") if NUMBER.fullmatch(c) else c for c in row] for row in rows]


def workbook(*sheets):
    book, out = openpyxl.Workbook(), io.BytesIO()
    for number, rows in enumerate(sheets):
        sheet = book.create_sheet(f"S{number}")
        for row in rows:
            sheet.append([float(cell) if NUMBER.fullmatch(cell) else cell for cell in row])
    book.save(out)
    return out.getvalue()


def padded(rows):
    width = max(map(len, rows))
    return [row + [""] * (width - len(row)) for row in rows]


FORMS = {
    "tab": text,
    "comma": lambda rows: text(rows, ","),
    "semicolon": lambda rows: text(rows, ";"),
    "space": lambda rows: text(rows, " "),
    "quoted": lambda rows: text(rows, ",", quoting=csv.QUOTE_ALL),
    "quoted with spaces": lambda rows: text(rows, " ", quoting=csv.QUOTE_ALL),
    "decimal commas": lambda rows: text(commas(rows), ";"),
    "decimal commas with tabs": lambda rows: text(commas(rows)),
    "decimal commas with spaces": lambda rows: text(commas(rows), " "),
    "quoted decimal commas": lambda rows: text(commas(rows), ","),
    "bom": lambda rows: text(rows).encode("utf-8-sig"),
    "utf-16": lambda rows: text(rows, end="\r\n").encode("utf-16"),
    "utf-16 without a mark": lambda rows: text(rows).encode("utf-16-be"),
    "windows-1252": lambda rows: text(rows).encode("cp1252"),
    "crlf": lambda rows: text(rows, end="\r\n"),
    "cr": lambda rows: text(rows, end="\r"),
    "no last newline": lambda rows: text(rows).rstrip("\n"),
    "title": lambda rows: "Supplementary table 1\n\n" + text(rows),
    "padded title": lambda rows: text(padded([["Table 1"], [""], *rows]), ","),
    "comments": lambda rows: (
        "# made on\t2024\n## by x\n" + text(rows[:2]) + "# a, b\n" + text(rows[2:])
    ),
    "separator hint": lambda rows: "sep=;\n" + text(rows, ";"),
    "empty rows": lambda rows: text(padded([[""], *rows[:2], [""], *rows[2:], [""]]), ",") + "\n\n",
    "stray spaces": lambda rows: text([[f" {cell} " for cell in row] for row in rows], ","),
    "trailing separators": lambda rows: text([[*row, ""] for row in rows], ";"),
    "trailing tabs on data": lambda rows: text([rows[0], *([*row, ""] for row in rows[1:])]),
    "gzip": lambda rows: gzip.compress(text(rows).encode()),
    "zstd": lambda rows: zstd.compress(text(rows).encode()),
    "bzip2": lambda rows: bz2.compress(text(rows).encode()),
    "bzip2 at its fastest": lambda rows: bz2.compress(text(rows).encode(), 1),
    "xlsx": workbook,
    "xlsx with a title": lambda rows: workbook([["Table 1"], [], *rows]),
}


def write(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path
