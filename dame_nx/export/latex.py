"""Tables as LaTeX, in which users' text stays text."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

_ESCAPES = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {character: "{" + character + "}" for character in "[*"}  # which a `\\` would take
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "\n": " ",
        "\r": " ",
    }
)


def escape(value: Any) -> Any:
    """Text as LaTeX source that prints it. Any other value stays as it is."""
    return value.translate(_ESCAPES) if isinstance(value, str) else value


def to_latex(table: pd.DataFrame, *args: Any, **options: Any) -> Any:
    """As `DataFrame.to_latex`, with the cells, labels and axis names escaped by default.

    pandas' own escaping leaves out `<`, `>` and `|`, and a `[` or `*` that starts a row.
    """
    table = pd.DataFrame(table)
    if options.pop("escape", True):
        table = table.map(escape).rename(index=escape, columns=escape)
        table.index.names, table.columns.names = ([*map(escape, one.names)] for one in table.axes)
        for name in ("columns", "header"):
            if pd.api.types.is_list_like(options.get(name)):
                options[name] = [escape(label) for label in options[name]]
        if isinstance(formatters := options.get("formatters"), Mapping):
            options["formatters"] = {escape(label): one for label, one in formatters.items()}
    return table.to_latex(*args, escape=False, **options)
