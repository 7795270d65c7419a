"""How results show in a notebook."""

from collections.abc import Iterable, Mapping
from html import escape

import pandas as pd

MOST_ROWS = 40


def as_html(
    title: str, tables: Mapping[str, pd.DataFrame | str], sentences: Iterable[str] = ()
) -> str:
    """A heading, tables or text under their captions, and a list of what is in doubt."""
    parts = [f"<p><strong>{escape(title)}</strong></p>"]
    for caption, table in tables.items():
        parts += [f"<p>{escape(caption)}</p>"] * bool(caption)
        parts.append(
            f"<pre>{escape(table)}</pre>"
            if isinstance(table, str)
            else table.to_html(float_format="{:.4g}".format, max_rows=MOST_ROWS, border=0)
        )
    items = "".join(f"<li>{escape(sentence)}</li>" for sentence in sentences)
    return "<div>" + "".join(parts) + f"<ul>{items}</ul>" * bool(items) + "</div>"
