"""Tables of text as Markdown and LaTeX."""

import re

import pandas as pd

DOCUMENT_FORMATS = {".md": "markdown", ".tex": "latex"}
_NUMBER = re.compile(r"-?[\d,.]+(e[-+]\d+)?%?|")
_LATEX = str.maketrans(
    {mark: f"\\{mark}" for mark in "&%$#_{}"}
    | {mark: f"${mark}$" for mark in "<>|"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"[": "{[}", "α": r"$\alpha$", "λ": r"$\lambda$", "²": "$^2$", "³": "$^3$", "−": "$-$"}
)


def percent_down(part: int, whole: int) -> str:
    """Format a proportion as a percentage, rounded down to one decimal."""
    return f"{1000 * int(part) // max(int(whole), 1) / 10:.1f}%"


def as_document(cells: pd.DataFrame, format: str, caption: str) -> str:
    """Return the table as Markdown, or as LaTeX that needs no package. Numbers align right."""
    texts = [
        [" ".join(str(cell).split()) for cell in row] for row in [cells.columns, *cells.to_numpy()]
    ]
    right = [all(_NUMBER.fullmatch(row[j]) for row in texts[1:]) for j in range(cells.shape[1])]
    return (_markdown if format == "markdown" else _latex)(texts, right, caption)


def _markdown(rows: list[list[str]], right: list[bool], caption: str) -> str:
    def escaped(text: str) -> str:
        return re.sub(r"([\\|*`<\[$~]|&(?=#?\w+;)|(?<!\w)_|_(?!\w))", r"\\\1", text)

    rows = [list(map(escaped, row)) for row in rows]
    rows.insert(1, ["---:" if is_right else ":---" for is_right in right])
    return "".join(f"| {' | '.join(row)} |\n" for row in rows) + f"\n{escaped(caption)}\n"


def _latex(rows: list[list[str]], right: list[bool], caption: str) -> str:
    def escaped(text: str) -> str:
        return re.sub(r"^-(?=\d)", "$-$", text.translate(_LATEX))

    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    columns = (
        "r" if r else "l" if w < 30 else "p{4cm}" for r, w in zip(right, widths, strict=True)
    )
    heading, *body = (" & ".join(map(escaped, row)) + r" \\" for row in rows)
    lines = [
        r"\begin{table}", r"\centering\small", rf"\caption{{{escaped(caption)}}}",
        rf"\begin{{tabular}}{{{''.join(columns)}}}", r"\hline", heading, r"\hline", *body,
        r"\hline", r"\end{tabular}", r"\end{table}",
    ]  # fmt: skip
    return "\n".join(lines) + "\n"
