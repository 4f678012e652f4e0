"""What `rrr select` and `rrr fit` share: how files are read, and where results may go."""

import shlex
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Context, Option

from pipeline.errors import InputError

if TYPE_CHECKING:
    from pipeline.readers import Reading
    from pipeline.readers.pairing.pairs import Data


def flag(name: str, text: str) -> Any:
    return Option(name, help=text)


def _column_list(text: str) -> Any:
    return Option(metavar="NAMES", help=text)


Names = list[str] | None
Y = Annotated[Path, Option(metavar="FILE", help="The responses. Name a part as book.xlsx:env.")]
X = Annotated[Path | None, Option(metavar="FILE", help="The predictors, if any.")]
Responses = Annotated[
    Names, _column_list("Y's columns, as a,b or a:z or 'gene*'. The rest become X.")
]
Covariates = Annotated[Names, _column_list("Columns to partial out of X and Y.")]
Groups = Annotated[
    str | None, Option(metavar="NAME", help="The column of subjects, trials or sites.")
]
Ordered = Annotated[bool, flag("--ordered", "The rows are a time series.")]
Center = Annotated[bool, Option(help="Remove column means, which reduces n by one.")]
Scale = Annotated[bool, flag("--scale", "Give each response variance 1.")]
DropIncomplete = Annotated[
    bool, flag("--drop-incomplete", "Drop rows with a missing value or no partner.")
]
Save = Annotated[Path | None, Option(metavar="DIR", help="Save coefficients and factors.")]
Report = Annotated[
    Path | None, Option(metavar="FILE.html", help="Write a page to send to a co-author.")
]
Ignore = Annotated[Names, _column_list("Columns to leave out.")]
Keep = Annotated[Names, _column_list("Variables that look like row numbers.")]
Key = Annotated[Names, _column_list("The column, or columns, that identify a row.")]
Factors = Annotated[
    Names, Option("--factors", "--factor", metavar="NAMES", help="Codes that are categories.")
]
Missing = Annotated[
    Names, Option(metavar="CODES", help="Codes for a missing value, as -99.99,n.d.")
]
Transpose = Annotated[
    str | None,
    Option(metavar="y|x|both|neither", help="Files with samples in columns [default: detect]."),
]
Header = Annotated[bool | None, Option(help="Whether there is a header [default: detect].")]
Decimal = Annotated[str | None, Option(metavar=".|,", help="The decimal mark [default: detect].")]
Sheet = Annotated[str | None, Option(metavar="NAME", help="The sheet to read in every workbook.")]
Encoding = Annotated[str | None, Option(metavar="NAME", help="As in cp1251 [default: detect].")]


def _names(lists: Names) -> list[str]:
    return [name.strip() for text in lists or [] for name in text.split(",") if name.strip()]


def reading_of(context: Context) -> "Reading":
    from pipeline.readers import Reading

    given = context.params
    if given["decimal"] not in (None, ".", ","):
        raise InputError(f"--decimal should be . or , and not '{given['decimal']}'.")
    if given["groups"] is not None and given["ordered"]:
        raise InputError(
            "give either --groups or --ordered. Groups allow any correlation within each group, "
            "so they also serve for several time series."
        )
    plain = {name: given[name] for name in ("header", "decimal", "sheet", "encoding", "groups")}
    lists: dict[str, Any] = {
        name: _names(given[name])
        for name in ("ignore", "keep", "covariates", "key", "factors", "missing")
    }
    return Reading(**plain, **lists)


def read_given_data(context: Context) -> "Data":
    """Read the files that the command names, and say how."""
    from pipeline.readers.pairing.pairs import read_data

    given = context.params
    y, x, responses = Path(given["y"]), given["x"] and Path(given["x"]), _names(given["responses"])
    transpose = given["transpose"] and given["transpose"].lower()
    files = ["y", "x"] if x else ["y"]
    if transpose not in (None, *files, "both", "neither"):
        raise InputError(
            f"--transpose should be {', '.join(files)}, both or neither, not '{transpose}'."
        )
    data = read_data(y, x, responses, reading_of(context), given["drop_incomplete"], transpose)
    print(*data.notes, sep="\n", file=sys.stderr)
    return data


def command_line(context: Context) -> str:
    """The command again, with the options that differ from their defaults."""
    words = ["rrr", str(context.info_name)]
    for option in context.command.params:
        value = context.params[str(option.name)]
        if value == option.default or value in ((), [], None):
            continue
        if isinstance(value, bool):
            words.append(option.opts[0] if value else option.secondary_opts[0])
        else:
            for one in value if isinstance(value, list | tuple) else [value]:
                words += [option.opts[0], str(one)]
    return shlex.join(words)


def check_outputs(inputs: Iterable[Path | None], save: Path | None, report: Path | None) -> None:
    """Before any long work, so that none is lost."""
    if report and (report.suffix.lower() not in (".html", ".htm") or report.is_dir()):
        raise InputError(f"{report}: a report is a file whose name ends in .html.")
    for folder in filter(None, [save, report and report.parent]):
        if not (
            nearest := next(p for p in [folder, *folder.absolute().parents] if p.exists())
        ).is_dir():
            raise InputError(f"{nearest} is a file, so nothing can be saved in it.")
    if save:
        from pipeline.analysis.outputs import FIT_FILES, PREDICTIONS
        from pipeline.readers.formats.parts import split_part

        outputs = [(save / name).resolve() for name in (*FIT_FILES, PREDICTIONS)]
        for path in filter(None, inputs):
            if split_part(path)[0].resolve() in outputs:
                raise InputError(f"--save would overwrite {path}. Choose another folder.")


def aligned(facts: dict[str, str], width: int) -> str:
    return "\n".join(f"{name:<{width}}{text}" for name, text in facts.items())
