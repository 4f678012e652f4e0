"""The command for a user's own data."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from pipeline.cli.options import Json
from pipeline.errors import InputError


def _flag(name: str, text: str) -> Any:
    return Option(name, help=text)


def _names(lists: list[str] | None) -> list[str]:
    return [name.strip() for text in lists or [] for name in text.split(",") if name.strip()]


def select(
    y: Annotated[Path, Option(metavar="FILE", help="The responses, with a row per observation.")],
    x: Annotated[Path | None, Option(metavar="FILE", help="The predictors, if any.")] = None,
    responses: Annotated[
        list[str] | None,
        Option(metavar="NAMES", help="Y's columns, as a,b or a:z or 'gene*'. The rest become X."),
    ] = None,
    method: Annotated[
        str, Option(metavar="LABEL", help="A selector, or a plug-in as methods.py:mine.")
    ] = "STRS",
    covariates: Annotated[
        list[str] | None, Option(metavar="NAMES", help="Columns to partial out of X and Y.")
    ] = None,
    groups: Annotated[
        str | None, Option(metavar="NAME", help="The column of subjects, trials or sites.")
    ] = None,
    ordered: Annotated[bool, _flag("--ordered", "The rows are a time series.")] = False,
    check: Annotated[bool, Option(help="Check the rank by PERM, if there is an X.")] = True,
    center: Annotated[bool, Option(help="Remove column means, which reduces n by one.")] = True,
    scale: Annotated[bool, _flag("--scale", "Give each response variance 1.")] = False,
    drop_incomplete: Annotated[
        bool, _flag("--drop-incomplete", "Drop rows with a missing value or no partner.")
    ] = False,
    compare: Annotated[bool, _flag("--compare", "Show every selector's rank.")] = False,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the singular values, as .png, .pdf or .svg.")
    ] = None,
    save: Annotated[
        Path | None, Option(metavar="DIR", help="Save coefficients and factors.")
    ] = None,
    write_study: Annotated[
        Path | None, Option(metavar="FILE.yaml", help="Write a study of this result's reliability.")
    ] = None,
    as_json: Json = False,
    ignore: Annotated[
        list[str] | None, Option(metavar="NAMES", help="Columns to leave out.")
    ] = None,
    keep: Annotated[
        list[str] | None, Option(metavar="NAMES", help="Variables that look like row numbers.")
    ] = None,
    header: Annotated[
        bool | None, Option(help="Whether there is a header [default: detect].")
    ] = None,
    decimal: Annotated[
        str | None, Option(metavar=".|,", help="The decimal mark [default: detect].")
    ] = None,
    sheet: Annotated[str | None, Option(metavar="NAME", help="The Excel sheet to read.")] = None,
    encoding: Annotated[
        str | None, Option(metavar="NAME", help="As in cp1251 [default: detect].")
    ] = None,
) -> None:
    """Choose the rank for your own data: CSV, TSV, text, xlsx, npy or Parquet."""
    from pipeline._utils.progress import Progress
    from pipeline.readers import Reading
    from pipeline.readers.pairing import read_data
    from pipeline.study.lookup import find_selector
    from pipeline.workflows.own_data.selection import analyse

    if decimal not in (None, ".", ","):
        raise InputError(f"--decimal should be . or , and not '{decimal}'.")
    if groups is not None and ordered:
        raise InputError(
            "give either --groups or --ordered. Groups allow any correlation within each group, "
            "so they also serve for several time series."
        )
    if plot and plot.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"{plot}: a figure's name should end in .png, .pdf or .svg.")
    if save or write_study:
        _check_outputs([y, x], save, write_study)
    if save and not (x or responses) and (save / "coefficients.csv").exists():
        raise InputError(f"{save} holds a fit with an X, which this one would only half replace.")
    try:
        selector = find_selector(method, Path.cwd())
    except ValueError as error:
        raise InputError(f"--method: {error}") from None

    columns = _names(ignore), _names(keep), _names(covariates)
    reading = Reading(header, decimal, sheet, encoding, *columns, groups)
    data = read_data(y, x, _names(responses), reading, drop_incomplete)
    print(*data.notes, sep="\n", file=sys.stderr)
    say = Progress().say
    analysis = analyse(data, selector, center, scale, ordered, say)
    if data.x and (check or analysis.selection.p_values):
        analysis = analysis.checked(say)
    ranks = analysis.compare(with_perm=check) if compare else {}
    if as_json:
        comparison = {name: rank if isinstance(rank, int) else None for name, rank in ranks.items()}
        print(json.dumps(analysis.as_json() | ({"comparison": comparison} if compare else {})))
    else:
        print(analysis.as_text())
        print(*(f"\n{name:<11}{rank}" for name, rank in ranks.items()), sep="", end="\n" * compare)
    for warning in analysis.selection.warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    if plot or save or write_study:
        from pipeline.workflows.own_data import outputs, reliability

        wanted = (
            (plot, outputs.save_figure),
            (save, outputs.save_fit),
            (write_study, reliability.save_study),
        )
        for path, write in wanted:
            if path:
                write(analysis, path)
                print(f"Wrote {path}.", file=sys.stderr)
        if write_study and (groups or ordered):
            say("The study draws its rows independently, so its rates may be too hopeful here.")


def _check_outputs(inputs: list[Path | None], save: Path | None, study: Path | None) -> None:
    from pipeline.workflows.own_data.outputs import FIT_FILES
    from pipeline.workflows.own_data.reliability import study_files

    for path in study_files(study) if study else []:
        if path.exists():
            raise InputError(f"{path} exists already. Choose another name for the study.")
    for path in filter(None, inputs):
        if save and path.resolve() in [(save / name).resolve() for name in FIT_FILES]:
            raise InputError(f"--save would overwrite {path}. Choose another folder.")
