"""The sample files, and the ways in which people save them."""

import io
from pathlib import Path

import numpy as np
import openpyxl
from hypothesis import strategies as st

SAMPLES = Path(__file__).parent / "samples"
FORMS = Path(__file__).parent / "forms"  # made up, in layouts that people use
MATRIX = [[0, 0.25, 1250.5], [0.004, 0.3, 0], [0, 0.45, 0.8]]
LESLIE = [[0.75, 1.7, 0.5, 0], [0.5, 0, 0, 0], [0, 0.4, 0, 0], [0, 0, 0.25, 0]]
COUNTS = [[120, 1340, 610, np.nan, 980, 870], [300, 1500, 450, 1210, np.nan, np.nan]]


def workbook(*sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for rows in sheets:
        page = book.create_sheet()
        for row in rows:
            page.append([float(c) if c[:1].isdigit() else c or None for c in row])
    book.save(buffer)
    return buffer.getvalue()


@st.composite
def as_saved(draw, name):
    header, *rows = [line.split(",") for line in (SAMPLES / name).read_text("utf-8").splitlines()]
    rows = [
        [draw(st.sampled_from([str.upper, str.title, str]))(c) for c in header],
        *draw(st.permutations(rows)),
    ]
    delimiter = draw(st.sampled_from([",", ";", "\t", " ", "xlsx"]))
    if delimiter in ";\t" and draw(st.booleans()):
        rows = [[cell.replace(".", ",") for cell in row] for row in rows]
    if draw(st.booleans()):
        rows[draw(st.integers(1, len(rows) - 1))].append("unsure")
        rows[0] += ["notes"] * (delimiter != " " and draw(st.booleans()))
    if delimiter != " " and draw(st.booleans()):
        rows = [["", *row, ""] for row in rows]
    rows.insert(draw(st.integers(0, len(rows))), [])
    rows = draw(st.sampled_from([[], [["Field season 2019"]], [["# by Zoë, 3 plots"], []]])) + rows
    if delimiter == "xlsx":
        return workbook(rows)
    text = draw(st.sampled_from(["\n", "\r\n", "\r"])).join(delimiter.join(row) for row in rows)
    return text.encode(
        draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]))
    )


def sheets(by_title):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for title, rows in by_title.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(buffer)
    return buffer.getvalue()
