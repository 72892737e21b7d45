"""Results as HTML and as data frames."""

import html
from collections.abc import Iterable, Sequence
from typing import Any

from arrayrqmc.errors import import_extra


def as_html(grid: Sequence[Sequence[str]], notes: Iterable[str] = ()) -> str:
    """A table whose first row is its header, and lines under it. All the text is escaped."""

    def line(cells: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(line(cells, "td") for cells in grid[1:])
    after = "".join(f"<p>{html.escape(note)}</p>" for note in notes)
    return f"<table><thead>{line(grid[0], 'th')}</thead><tbody>{body}</tbody></table>{after}"


def as_dataframe(records: Any) -> Any:
    return import_extra("pandas", "pandas").DataFrame(records)
