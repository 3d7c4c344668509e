"""Tables for a paper. A user's names stay text in them."""

from collections.abc import Sequence

_ESCAPES = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "±": r"$\pm$", "\n": " ", "\r": " "}
    | {"[": "{[}", "]": "{]}", "*": "{*}"}  # at the start of a row, \\ would take these as its arguments
)


def tabular(
    caption: str, titles: Sequence[str], is_text: Sequence[bool], rows: Sequence[Sequence[str]]
) -> str:
    """A tabular to \\input, under its caption as a comment. It needs the booktabs package."""

    def line(cells: Sequence[str]) -> str:
        return " & ".join(cells) + r" \\"

    def cell(as_text: bool, text: str) -> str:
        text = text.translate(_ESCAPES)
        return text.replace("--", "-{}-") if as_text else text.replace("-", "$-$")

    alignment = "".join("l" if as_text else "r" for as_text in is_text)
    lines = [
        f"% {caption.translate(_ESCAPES)}",
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\toprule",
        line([title.translate(_ESCAPES) for title in titles]),
        r"\midrule",
        *(line(list(map(cell, is_text, row))) for row in rows),
        r"\bottomrule",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"
