"""A table as LaTeX that fits the text's width. It needs booktabs; and graphicx, if it must still be shrunk."""

import re
import unicodedata

from ctrecon.report.tables import Table, texts

_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "[": "{[}", "]": "{]}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "*": "{*}"} | {
    mark: "\\" + mark for mark in "&%$#_{}"
}
_SIGNS = dict(zip("≤≥≠≈∞·→µ√", ("leq", "geq", "neq", "approx", "infty", "cdot", "to", "mu", "surd"), strict=True))
_LATEX |= {"\N{MINUS SIGN}": "$-$", "\N{GREEK SMALL LETTER FINAL SIGMA}": r"$\varsigma$"}
_LIKE_LATIN = {"alpha": "A", "beta": "B", "epsilon": "E", "zeta": "Z", "eta": "H", "iota": "I", "kappa": "K"}
_LIKE_LATIN |= {"mu": "M", "nu": "N", "omicron": "O", "rho": "P", "tau": "T", "chi": "X"}
_EXPONENT = re.compile(r"(\d\.\d+)e(-?\d+)")
_NOWHERE = "\n"
_AT_BRACKET = r" (?=\()"
_WITHIN_BRACKET = r" (?=\(|to )"
PAGE = 4.75  # inches: the text of an article
_GUTTER = 0.25  # inches by which a column of text may be narrower than the figures drawn for it
_LETTER, _PADDING = 4.3, 6.0  # points, in the table's small type
_MOST_STACKED = 15  # rows; a longer table would outgrow the page with its brackets on lines of their own


def as_latex(table: Table, width: float) -> str:
    """The tabular and its caption, for text that is `width` inches wide, or a page at most."""
    room = 72 * min(width - _GUTTER, PAGE)
    for heading in table.spare:
        if _points(_lines(table, _AT_BRACKET)) > room and heading in table.headings and len(table.headings) > 2:
            table = table.with_columns([other for other in table.headings if other != heading])
    for breaks in (_NOWHERE, _AT_BRACKET, _WITHIN_BRACKET):
        if _points(lines := _lines(table, breaks)) <= room:
            break
    if len(lines) > _MOST_STACKED:
        lines = [lines[0], *([cell[:1] for cell in row] for row in lines[1:])]
    head, *body = (" & ".join(map(_cell, row, table.numeric)) + r" \\" for row in lines)
    columns = "".join("r" if right else "l" for right in table.numeric)
    return "\n".join(
        [
            r"\noindent\begin{minipage}{\linewidth}\centering\footnotesize\setlength{\tabcolsep}{3pt}",
            rf"\sbox0{{\begin{{tabular}}{{{columns}}}",
            *(r"\toprule", head, r"\midrule", *body, r"\bottomrule"),
            r"\end{tabular}}",
            r"\ifdim\wd0>\linewidth\resizebox{\linewidth}{!}{\usebox0}\else\usebox0\fi",
            rf"\par\smallskip {_escaped(table.caption)}",
            "\\end{minipage}\n",
        ]
    )


def _lines(table: Table, breaks: str) -> list[list[list[str]]]:
    """[row, column, line]: a cell of numbers is broken where `breaks` matches."""
    return [
        [re.split(breaks, text) if right else [text] for text, right in zip(row, table.numeric, strict=True)]
        for row in texts(table)
    ]


def _points(rows: list[list[list[str]]]) -> float:
    columns = zip(*rows, strict=True)
    return sum(_PADDING + _LETTER * max(_letters(line) for cell in column for line in cell) for column in columns)


def _letters(line: str) -> float:
    return len(_EXPONENT.sub(r"\1.10\2", line))


def _cell(lines: list[str], is_number: bool) -> str:
    shown = [_escaped(line.strip()) for line in lines]
    if is_number:
        shown = [_EXPONENT.sub(r"$\1{\\cdot}10^{\2}$", line) for line in shown]
    return shown[0] if len(shown) == 1 else r"\begin{tabular}[t]{@{}r@{}}" + r"\\".join(shown) + r"\end{tabular}"


def _escaped(text: str) -> str:
    return "".join(map(_in_latex, text))


def _in_latex(mark: str) -> str:
    """pdfLaTeX knows accented Latin letters, but Greek ones and signs only as commands."""
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(mark, "")):
        name = greek[2].lower().replace("lamda", "lambda")
        if greek[1] == "SMALL":
            return "o" if name == "omicron" else rf"$\{name}$"
        return _LIKE_LATIN.get(name) or rf"$\{name.title()}$"
    return rf"$\{_SIGNS[mark]}$" if mark in _SIGNS else _LATEX.get(mark, mark)
