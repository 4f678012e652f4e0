"""The commands for a user's own data."""

import json
import sys
from pathlib import Path
from typing import Annotated

from typer import Context, Option

from pipeline.cli import data_options as o
from pipeline.cli.options import Json
from pipeline.errors import InputError


def select(
    context: Context,
    y: o.Y,
    x: o.X = None,
    responses: o.Responses = None,
    method: Annotated[
        str, Option(metavar="LABEL", help="A selector, or a plug-in as methods.py:mine.")
    ] = "STRS",
    covariates: o.Covariates = None,
    groups: o.Groups = None,
    ordered: o.Ordered = False,
    check: Annotated[bool, Option(help="Check the rank by PERM, if there is an X.")] = True,
    center: o.Center = True,
    scale: o.Scale = False,
    drop_incomplete: o.DropIncomplete = False,
    compare: Annotated[bool, o.flag("--compare", "Show every selector's rank.")] = False,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the singular values, as .png, .pdf or .svg.")
    ] = None,
    save: o.Save = None,
    report: o.Report = None,
    write_study: Annotated[
        Path | None, Option(metavar="FILE.yaml", help="Write a study of this result's reliability.")
    ] = None,
    as_json: Json = False,
    key: o.Key = None,
    factors: o.Factors = None,
    missing: o.Missing = None,
    transpose: o.Transpose = None,
    ignore: o.Ignore = None,
    keep: o.Keep = None,
    header: o.Header = None,
    decimal: o.Decimal = None,
    sheet: o.Sheet = None,
    encoding: o.Encoding = None,
) -> None:
    """Choose the rank for your own data."""
    from pipeline._utils.progress import Progress
    from pipeline.analysis.selection import analyse
    from pipeline.study.parts.lookup import Lookup

    if plot and plot.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"{plot}: a figure's name should end in .png, .pdf or .svg.")
    o.check_outputs([y, x], save, report)
    if write_study:
        from pipeline.analysis.reliability import study_files

        for path in filter(Path.exists, study_files(write_study)):
            raise InputError(f"{path} exists already. Choose another name for the study.")
    if save and not (x or responses) and (save / "coefficients.csv").exists():
        raise InputError(f"{save} holds a fit with an X, which this one would only half replace.")
    try:
        selector = Lookup(Path.cwd()).method(method).make({}, None)
    except ValueError as error:
        raise InputError(f"--method: {error}") from None

    data, say = o.read_given_data(context), Progress().say
    analysis = analyse(data, selector, center, scale, ordered, say)
    if data.x and (check or analysis.selection.p_values):
        analysis = analysis.checked(say)
    ranks = analysis.compare(with_perm=check) if compare else {}
    if as_json:
        comparison = {name: rank if isinstance(rank, int) else None for name, rank in ranks.items()}
        print(json.dumps(analysis.as_json() | ({"comparison": comparison} if compare else {})))
    else:
        print(o.aligned(analysis.facts(), 11))
        if compare:
            print("", *(f"{name:<11}{rank}" for name, rank in ranks.items()), sep="\n")
    for warning in analysis.selection.warnings:
        say(f"Warning: {warning}")
    if plot or save or write_study:
        from pipeline.analysis import outputs, reliability

        if plot:
            outputs.save_figure(analysis, plot)
        if save:
            outputs.save_fit(analysis.fitted, save)
        if write_study:
            reliability.save_study(analysis, write_study)
    if report:
        from pipeline.analysis.data_report import report_selection
        from pipeline.analysis.tuned_fit import Recipe

        recipe = Recipe(center, scale, ordered)
        report_selection(analysis, recipe, o.command_line(context), report, say)
    for path in filter(None, [plot, save, write_study, report]):
        say(f"Wrote {path}.")
    if write_study and (groups or ordered):
        say("The study draws its rows independently, so its rates may be too hopeful here.")


def fit(
    context: Context,
    y: o.Y,
    x: o.X = None,
    responses: o.Responses = None,
    rank: Annotated[int | None, Option(metavar="K", help="The rank [default: tune].")] = None,
    sparse: Annotated[bool, o.flag("--sparse", "Select predictors, in place of a ridge.")] = False,
    l1_ratio: Annotated[
        float, Option(metavar="SHARE", help="With --sparse: below 1 for an elastic net.")
    ] = 1.0,
    refit: Annotated[
        bool, o.flag("--refit", "With --sparse: refit the selected by ridge.")
    ] = False,
    one_se: Annotated[
        bool, o.flag("--one-se", "Prefer a simpler fit that is nearly as good.")
    ] = False,
    covariates: o.Covariates = None,
    groups: o.Groups = None,
    ordered: o.Ordered = False,
    center: o.Center = True,
    scale: o.Scale = False,
    drop_incomplete: o.DropIncomplete = False,
    predict: Annotated[
        Path | None, Option(metavar="FILE", help="New rows of X, with columns of the same names.")
    ] = None,
    save: o.Save = None,
    report: o.Report = None,
    as_json: Json = False,
    key: o.Key = None,
    factors: o.Factors = None,
    missing: o.Missing = None,
    transpose: o.Transpose = None,
    ignore: o.Ignore = None,
    keep: o.Keep = None,
    header: o.Header = None,
    decimal: o.Decimal = None,
    sheet: o.Sheet = None,
    encoding: o.Encoding = None,
) -> None:
    """Tune a ridge or sparse reduced-rank fit of your own data, and predict with it."""
    from pipeline._utils.progress import Progress
    from pipeline.analysis import outputs
    from pipeline.analysis.tuned_fit import Recipe, sparse_options, tune_and_assess
    from pipeline.readers.pairing.new_rows import read_new_rows
    from pipeline.results.tables import write_csv

    o.check_outputs([y, x, predict], save, report)
    recipe = Recipe(center, scale, ordered, rank, sparse_options(sparse, l1_ratio, refit), one_se)
    data, say = o.read_given_data(context), Progress().say
    new = None
    if predict and data.x:
        new = read_new_rows(
            predict, [data.x, *filter(None, [data.covariates])], o.reading_of(context)
        )
        say(f"Read {new.describe()}.")
    result = tune_and_assess(data, recipe, say)
    predictions = outputs.predictions(result.fitted, new) if new else None
    if as_json:
        extra = (
            {} if predictions is None else {"predictions": predictions.iloc[:, 1:].values.tolist()}
        )
        print(json.dumps(result.as_json() | extra))
    elif predictions is not None and not save:
        say(o.aligned(result.facts(), 13))
        write_csv(predictions, sys.stdout)
    else:
        print(o.aligned(result.facts(), 13))
    for warning in [*result.warnings, *(new.warnings if new else [])]:
        say(f"Warning: {warning}")
    if save:
        outputs.save_fit(result.fitted, save, predictions)
        say(f"Wrote {save}.")
    if report:
        from pipeline.analysis.data_report import report_fit

        report_fit(result, o.command_line(context), report, say)
        say(f"Wrote {report}.")
