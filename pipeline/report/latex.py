"""Tables of text as LaTeX."""

import unicodedata
from collections.abc import Iterable

import pandas as pd


def _greek_name(letter: str) -> str:
    name = unicodedata.name(letter).split()[-1].replace("LAMDA", "LAMBDA")
    return name.lower() if letter.islower() else name.capitalize()


_MATH = {
    **{letter: f"\\{_greek_name(letter)}" for letter in "αβγδζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"},
    **{"ε": r"\varepsilon", "∞": r"\infty", "†": r"\dagger"},
    **{raised: f"^{{{plain}}}" for raised, plain in zip("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789", strict=True)},
    **{"±": r"\pm", "≤": r"\le", "≥": r"\ge", "≈": r"\approx", "×": r"\times"},
    **{"√": r"\surd", "‖": r"\|", "·": r"\cdot", "−": "-", "<": "<", ">": ">", "|": "|"},
    **{"✓": "[+]", "✗": "[-]"},
}
_ESCAPES = str.maketrans(
    {
        **{character: f"\\{character}" for character in "&%$#_{}"},
        **{character: f"${symbol}$" for character, symbol in _MATH.items()},
        # After a row's end, a bare [ or * would be read as an argument of \\.
        **{character: f"{{{character}}}" for character in "[]*"},
        **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
        **{"\u00a0": "~", "\n": " ", "\u0302": "", "–": "--"},
    }
)


def escape(text: object) -> str:
    return str(text).translate(_ESCAPES)


def latex_table(cells: pd.DataFrame) -> str:
    """A longtable with booktabs rules. Columns of prose wrap."""
    wide = [cells[name].str.len().max() > 40 for name in cells]
    wrapped = f"p{{{0.65 / max(sum(wide), 1):.2f}\\linewidth}}"

    def line(row: Iterable[object]) -> str:
        return " & ".join(map(escape, row)) + r" \\"

    return "\n".join(
        [
            r"% Needs \usepackage{booktabs,longtable}",
            r"\begin{longtable}{" + "".join(wrapped if w else "r" for w in wide) + "}",
            r"\toprule",
            line(cells.columns),
            r"\midrule \endhead",
            *map(line, cells.itertuples(index=False)),
            r"\bottomrule",
            r"\end{longtable}",
            "",
        ]
    )
