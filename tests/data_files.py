"""Small data files, and a user who does what a message says."""

import ast
import re

import numpy as np
import openpyxl
from helpers import build

from facsem.data.sources import open_dataset


def text_file(folder, content, name="data.csv"):
    (path := folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def opened(folder, content, **options):
    return open_dataset(text_file(folder, content), **options)


def workbook(folder, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name == "hidden" else "visible"
        for cells in rows:
            sheet.append(cells)
    book.save(path := folder / "book.xlsx")
    return path


def lines(separator=",", **columns):
    """The text of a table with these columns, and with the normal columns x and y after them."""
    size = len(next(iter(columns.values())))
    x, y = np.random.default_rng(0).normal(size=(2, size)).round(2)
    columns |= {name: each for name, each in (("x", x), ("y", y)) if name not in columns}
    rows = [columns, *zip(*columns.values(), strict=True)]
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def following(message, text, data, **keywords):
    """Build the model once for each way that a message's first advice is spelled."""
    command = re.search(r"'([A-Z]+: .*?;)'", message)[1]
    yield build(f"{text}; {command}", data, **keywords)
    if found := re.search(r'in Python, (\w+)=(".*?")', message):
        yield build(text, data, **keywords, **{found[1]: ast.literal_eval(found[2])})
