import base64
import re
import shutil
from xml.etree import ElementTree

import pandas as pd
import pytest

import pipeline
from pipeline import InputError, plots
from pipeline.cli.reports import report

NASTY = r"=<script>$\frac{&_%"


def titles(figure):
    return [axes.get_title().replace("\u00a0", " ") for axes in figure.axes]


@pytest.mark.parametrize(
    ("changes", "axis", "panels"),
    [
        ({}, "True rank r", ["b0 = 0.2", "b0 = 0.3"]),
        ({"r": 2, "draw": [0, 1, 2]}, "Signal scale b0", [""]),
        ({"r": 2, "b0": 1, "n": [6, 7, 8], "q": "n", "p": 9}, "Rows n", [""]),
        ({"r": [1, 2], "b0": None, "snr": [1, 2, 3]}, "SNR", ["r = 1", "r = 2"]),
        ({"r": 2, "b0": 1, "noise": ["t5", "uniform"]}, "Noise", [""]),
        ({"r": 2, "b0": 1}, "True rank r", [""]),
    ],
)
def test_axes_and_panels_follow_what_varies(run, store, changes, axis, panels):
    run(**changes)
    figure = plots.curves(pipeline.summarize(store))
    assert (figure.axes[0].get_xlabel(), titles(figure)) == (axis, panels)


def test_curves_show_the_summary_and_keep_their_colours(run, store):
    run(selectors=["STRS", "BSW-2", "BSW-3"])
    summary = pipeline.summarize(store)
    line = plots.curves(summary).axes[1].lines[2]
    assert list(line.get_ydata()) == list(summary.recovery_rate.sel(b0=0.3, selector="BSW-3"))
    alone = plots.curves(summary.sel(selector="BSW-3", r=2, b0=0.3)).axes[0].lines[0]
    assert alone.get_color() == line.get_color()
    with pytest.raises(InputError, match="Did you mean 'mean_rank'"):
        plots.curves(summary, "mean_rnak")


def test_a_phase_diagram_maps_each_selectors_rates(run, store):
    run(r=[0, 1, 2, 3], b0=None, snr=[0.5, 1, 2])
    summary = pipeline.summarize(store)
    figure = plots.phase_diagram(summary)
    assert titles(figure)[:2] == ["STRS", "BSW-1.1"]
    expected = summary.recovery_rate.sel(selector="BSW-1.1", snr=1).values
    assert list(figure.axes[1].collections[0].get_array()[1]) == list(expected)


def test_a_report_is_self_contained_and_labels_stay_text(run, store, tmp_path):
    extras = ["fit_error", "coef_error", "noise_spectrum", "tightness"]
    run(name=NASTY, selectors=[{"name": "STRS", "label": NASTY}, "GRS"], record=extras)
    report(str(store), tmp_path / "r.html", "pdf,svg,png", "csv,latex")
    page, files = (tmp_path / "r.html").read_text(), tmp_path / "r-files"
    assert page.count("<script>") == 1  # The report's own.
    page = page.partition("<script>")[0]
    assert "=&lt;script&gt;" in page
    assert all(
        link.startswith(("#", "data:")) for link in re.findall(r'(?:src|href)="(.*?)"', page)
    )
    images = [base64.b64decode(data) for data in re.findall(r'base64,(.*?)"', page)]
    assert len(images) == len(list(files.glob("*.pdf"))) == len(list(files.glob("*.png"))) == 10
    earlier = "recovery-rate recovery-against-snr overfit-rate mean-rank mean-fit-error conjecture"
    assert {*earlier.split(), "boxes-fit-error"} < {file.stem for file in files.glob("*.svg")}
    assert NASTY in "".join(ElementTree.fromstring(images[0]).itertext())
    assert pd.read_csv(files / "summary.csv").selector[0] == "'" + NASTY
    assert r"=$<$script$>$\$\textbackslash{}frac\{\&\_\%" in (files / "summary.tex").read_text()


def test_a_report_on_a_store_without_results_says_so(run, store, tmp_path):
    run()
    shutil.rmtree(store / "_rrr/tiles")
    for chunk in store.glob("*/c.*.*.*"):
        chunk.unlink()
    report(str(store), tmp_path / "r.html")
    assert "unfinished: 240 of 240" in (tmp_path / "r.html").read_text()
