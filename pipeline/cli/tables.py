"""The command that prints a table for a paper."""

import sys
from contextlib import suppress
from typing import Annotated

from typer import Option

from pipeline.cli.options import Shared, Store
from pipeline.errors import InputError


def table(
    store: Store,
    value: Annotated[
        list[str] | None,
        Option(
            metavar="NAME...",
            help="Such as recovery_rate, mean_loss, median_loss, q0.9_loss, or bias and coverage "
            "with --truth [default: recovery_rate].",
        ),
    ] = None,
    rows: Annotated[
        list[str] | None,
        Option(metavar="KEYS", help="Other keys are averaged over [default: those that vary]."),
    ] = None,
    columns: Annotated[
        list[str] | None,
        Option(metavar="KEYS", help="Here or in the rows, selector and value count as keys."),
    ] = None,
    where: Annotated[
        str | None, Option(metavar="CONDITION", help="Only these settings, as in 'n >= 100'.")
    ] = None,
    selectors: Annotated[
        list[str] | None, Option(metavar="LABEL...", help="Only these methods, in this order.")
    ] = None,
    best: Annotated[
        list[str] | None,
        Option(
            metavar="min|max|NUMBER|none",
            help="Which method is bold: one for all values, or one for each.",
        ),
    ] = None,
    format: Annotated[
        str, Option("--format", metavar="FORMAT", help="text, latex, markdown, csv or html.")
    ] = "text",
    decimals: Annotated[
        int | None, Option(metavar="N", help="[default: two digits of the usual error]")
    ] = None,
    shared_replicates: Shared = False,
    truth: Annotated[
        str | None, Option(metavar="NAME|NUMBER", help="For performance measures: the true value.")
    ] = None,
    estimate: Annotated[
        str, Option(metavar="NAME", help="The output that estimates it.")
    ] = "estimate",
    se: Annotated[
        str | None, Option(metavar="NAME", help="The output with its standard error [default: se].")
    ] = None,
    reference: Annotated[
        str | None, Option(metavar="LABEL", help="The method that precision is compared with.")
    ] = None,
    level: Annotated[float, Option(metavar="SHARE", help="Of intervals and tests.")] = 0.95,
) -> None:
    """Print estimates and errors as a paper does, with the best methods in bold."""
    from pipeline.report.tables import building
    from pipeline.report.tables.formats import FORMATS
    from pipeline.report.tables.from_store import summary_for
    from pipeline.store.archive import open_store

    if format not in FORMATS:
        raise InputError(
            f"a table cannot be written as {format}. Choose from: {', '.join(FORMATS)}."
        )
    options = {
        "truth": truth,
        "estimate": estimate,
        "se": se,
        "reference": reference,
        "level": level,
    }
    summary, names = summary_for(
        open_store(store),
        _split(value) or ["recovery_rate"],
        where,
        selectors or [],
        shared_replicates,
        **options,
    )
    goals = [_number_or_word(word) for word in _split(best)] or None
    down = None if rows is None else _split(rows)
    made = building.table(summary, names, down, _split(columns), goals, decimals=decimals)
    sys.stdout.write(getattr(made, f"to_{format}")())
    if format == "csv":
        print("\n".join(made.notes), file=sys.stderr)


def _split(words: list[str] | None) -> list[str]:
    return " ".join(words or []).replace(",", " ").split()


def _number_or_word(word: str) -> float | str:
    with suppress(ValueError):
        return float(word)
    return word
