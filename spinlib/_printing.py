"""Results that print as a table, in a terminal and in a notebook."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from typing import Any

import numpy as np

_MOST_ROWS = 24
# Where a spreadsheet would start a formula. In some countries it splits cells at semicolons.
_FORMULA = re.compile(r"(^|;(?! ))(?=\s*[-=+@])")


class Tabular:
    """Gives ``repr`` and a notebook view to a class that defines `_table`."""

    def _table(self) -> tuple[str, Mapping[str, Sequence[str]]]:
        """Return a caption, and the formatted cells of each column under its heading."""
        raise NotImplementedError

    def _columns(self) -> Mapping[str, Any]:
        """Return the numbers: one flat array, a value for each row, under each heading."""
        raise NotImplementedError

    def __iter__(self) -> Iterator[dict[str, Any]]:
        """Yield each row as a dict, which is what ``pandas.DataFrame`` takes."""
        columns = self._columns()
        for row in zip(*(np.ma.ravel(column).tolist() for column in columns.values()), strict=True):
            yield dict(zip(columns, row, strict=True))

    def _shortened(self) -> tuple[str, list[tuple[str, ...]]]:
        heading, columns = self._table()
        rows = list(zip(*columns.values(), strict=True))
        if len(rows) > _MOST_ROWS:
            title, *notes = heading.split("\n")
            heading = "\n".join([f"{title} ({len(rows)} rows)", *notes])
            rows = [*rows[: _MOST_ROWS // 2], ("...",) * len(columns), *rows[-_MOST_ROWS // 2 :]]
        return heading, [tuple(columns), *rows]

    def __repr__(self) -> str:
        heading, rows = self._shortened()
        return f"{heading}\n{aligned(rows)}"

    def _repr_html_(self) -> str:
        heading, (header, *rows) = self._shortened()
        heading = escape(heading).replace("\n", "<br>")
        head = "".join(f"<th>{escape(cell)}</th>" for cell in header)
        body = "".join(
            "<tr>" + "".join(f"<td>{escape(cell)}</td>" for cell in row) + "</tr>" for row in rows
        )
        return (
            f'<p>{heading}</p><table class="dataframe">'
            f"<thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
        )


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """Lay out rows of text in right-aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)) for row in rows)


def as_csv(rows: Iterable[Iterable[object]]) -> str:
    """Write numbers to eight digits, None as an empty cell, and text so that it stays text."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in rows)
    return text.getvalue().encode(errors="backslashreplace").decode()  # a name may not be UTF-8


def _cell(value: object) -> object:
    if isinstance(value, float):
        return f"{value:.8g}"
    if not isinstance(value, str):
        return value
    return _FORMULA.sub(r"\1'", " ".join(value.splitlines()))


def span(values: np.ndarray) -> str:
    """Write one value, or the range of several."""
    low, high = f"{values.min():.4g}", f"{values.max():.4g}"
    return low if low == high else f"{low} to {high}"


def caption(result: Tabular) -> str:
    """Return the title of a result and its notes, without the rows."""
    return result._table()[0]  # noqa: SLF001
