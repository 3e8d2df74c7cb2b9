"""Building `report.html`: one self-contained page, in which users' text stays text."""

from __future__ import annotations

import base64
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from importlib import resources
from typing import TYPE_CHECKING, Any

import pandas as pd

from epibase._core import table_html
from epiweave._report.wording import worded, worded_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from epiweave._report.small_fans import SmallFan

_MOST_REPAIRS = 2000
_MOST_SHRUNK_PANELS = 4


@dataclass
class Page:
    """A report, written from top to bottom. `answer` is the sentence that comes first."""

    title: str
    answer: str
    _blocks: list[dict[str, Any]] = field(default_factory=list)

    def section(self, heading: str) -> None:
        """Start a section."""
        self._blocks.append({"kind": "section", "text": heading})

    def text(self, paragraph: str) -> None:
        """Add a paragraph."""
        self._blocks.append({"kind": "text", "text": worded(paragraph)})

    def notes(self, lines: Iterable[str], *, warning: bool = False, folded: str = "") -> None:
        """Add a list, if it has any lines. With a caption `folded`, it opens on a click."""
        if listed := list(dict.fromkeys(map(worded, lines))):
            self._blocks.append(
                {"kind": "notes", "lines": listed, "warning": warning, "text": folded}
            )

    def table(self, table: pd.DataFrame, caption: str) -> None:
        """Add a table. A long one is folded under its caption."""
        head, body = table_html(worded_table(table), most_rows=None).split("</thead>", 1)
        # Headers such as width_vs_prior may break, which keeps a table within the page.
        html = f"{head.replace('_', '_<wbr>')}</thead>{body}"
        self._blocks.append({"kind": "table", "html": html, "text": caption, "rows": len(table)})

    def figure(self, figure: Figure, caption: str) -> None:
        """Add a plot."""
        from epibase._plotting import png

        image = base64.b64encode(png(figure)).decode()
        # On a phone a few panels shrink to fit, and many keep their size and scroll.
        wide = len(figure.axes) > _MOST_SHRUNK_PANELS
        self._blocks.append({"kind": "figure", "png": image, "text": caption, "wide": wide})

    def small_fans(self, fans: Sequence[SmallFan], caption: str) -> None:
        """Add a grid of charts, with as many in a row as the screen holds."""
        self._blocks.append({"kind": "fans", "fans": fans, "text": caption})

    def data(self, notes: Iterable[str], repairs: pd.DataFrame) -> None:
        """The closing section: what the readers assumed, and every repair."""
        self.section("The data")
        self.notes(notes)
        if repairs.empty:
            self.text("No value was repaired.")
            return
        counts = repairs.groupby(["step", "column"]).agg(
            values=("date", "size"), regions=("region", "nunique")
        )
        self.table(counts, "Repairs by cleaning step")
        caption = "Every repair"
        if len(repairs) > _MOST_REPAIRS:
            caption += f" (the first {_MOST_REPAIRS:,}; repairs.csv has all)"
        self.table(repairs.head(_MOST_REPAIRS), caption)

    def html(self) -> str:
        """The finished page."""
        import jinja2

        source = resources.files("epiweave._report").joinpath("page.html").read_text("utf-8")
        template = jinja2.Template(source, autoescape=True, trim_blocks=True, lstrip_blocks=True)
        return template.render(title=self.title, answer=worded(self.answer), blocks=self._blocks)
