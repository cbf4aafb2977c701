"""Tables of text as Markdown and LaTeX."""

import re

import pandas as pd

DOCUMENT_FORMATS = {".md": "markdown", ".tex": "latex"}
_NUMBER_OR_EMPTY = re.compile(r"-?[\d,.]+(e[-+]\d+)?%?|")
_LATEX_ESCAPES = str.maketrans(
    {mark: f"\\{mark}" for mark in "&%$#_{}"}
    | {mark: f"${mark}$" for mark in "<>|"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"[": "{[}", "α": r"$\alpha$", "λ": r"$\lambda$", "²": "$^2$", "³": "$^3$", "−": "$-$"}
)
_MIN_WRAPPED_WIDTH = 30  # characters, from which a LaTeX column wraps; a matter of taste


def format_percent_rounded_down(part: int, whole: int) -> str:
    """Return `part` / `whole` as a percentage, rounded down to one decimal."""
    return f"{1000 * int(part) // max(int(whole), 1) / 10:.1f}%"


def format_as_markdown_or_latex(cells: pd.DataFrame, format: str, caption: str) -> str:
    """Return the table as Markdown, or as LaTeX that needs no package. Numbers align right."""
    texts = [
        [" ".join(str(cell).split()) for cell in row] for row in [cells.columns, *cells.to_numpy()]
    ]
    is_numeric = [
        all(_NUMBER_OR_EMPTY.fullmatch(row[j]) for row in texts[1:]) for j in range(cells.shape[1])
    ]
    return (_format_markdown_table if format == "markdown" else _format_latex_table)(
        texts, is_numeric, caption
    )


def _format_markdown_table(rows: list[list[str]], right_aligned: list[bool], caption: str) -> str:
    """Return a Markdown table with its caption below. The first of `rows` is the header."""

    def escape_markdown(text: str) -> str:
        return re.sub(r"([\\|*`<\[$~]|&(?=#?\w+;)|(?<!\w)_|_(?!\w))", r"\\\1", text)

    rows = [list(map(escape_markdown, row)) for row in rows]
    rows.insert(1, ["---:" if is_right else ":---" for is_right in right_aligned])
    return "".join(f"| {' | '.join(row)} |\n" for row in rows) + f"\n{escape_markdown(caption)}\n"


def _format_latex_table(rows: list[list[str]], right_aligned: list[bool], caption: str) -> str:
    """Return a LaTeX table environment. The first of `rows` is the header."""

    def escape_latex(text: str) -> str:
        return re.sub(r"^-(?=\d)", "$-$", text.translate(_LATEX_ESCAPES))

    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    columns = (
        "r" if is_right else "l" if width < _MIN_WRAPPED_WIDTH else "p{4cm}"
        for is_right, width in zip(right_aligned, widths, strict=True)
    )
    heading, *body = (" & ".join(map(escape_latex, row)) + r" \\" for row in rows)
    lines = [
        r"\begin{table}", r"\centering\small", rf"\caption{{{escape_latex(caption)}}}",
        rf"\begin{{tabular}}{{{''.join(columns)}}}", r"\hline", heading, r"\hline", *body,
        r"\hline", r"\end{tabular}", r"\end{table}",
    ]  # fmt: skip
    return "\n".join(lines) + "\n"
