"""A counterpart of every figure in the paper."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pipeline import plots
from pipeline.paper.evidence import Evidence, retrace, stored_spectra
from pipeline.plots.panels import add_legend, panel_figure
from pipeline.plots.scree import criterion_figure
from pipeline.plots.style import DASHES, MARKERS, selector_styles
from pipeline.report.page import Plot, Section
from pipeline.report.study_report import rates_table, snr_table

_WORDS = {"recovery_rate": "recovery", "mean_rank": "mean selected rank"}


def figure_sections(evidence: Evidence) -> list[Section]:
    summary = evidence.summary

    def both(
        name: str, subject: str, study: str, series: str | None = None, **chosen: Any
    ) -> list[Plot]:
        part = summary(study, **chosen)
        return [
            Plot(
                f"{name}-{words.split()[-1]}",
                f"{subject}: {words}.",
                plots.curves(part, y, series=series),
            )
            for y, words in _WORDS.items()
        ]

    def by_snr(name: str, subject: str, study: str, **chosen: Any) -> Plot:
        figure = plots.snr_scatter(summary(study, **chosen))
        return Plot(
            f"{name}-snr", f"{subject}: recovery against SNR, one point per setting.", figure
        )

    def tables(*studies: str) -> list[Any]:
        return [rates_table(summary(study), study) for study in studies]

    errors = summary("f3-errors")
    sections = {
        "The criterion": [
            Plot(
                "figure-01",
                "Figure 1. GRS keeps the singular values above the threshold, and the threshold is "
                "lowest at the selected rank.",
                _figure_1(evidence),
            )
        ],
        "Experiment 1": [
            *both("figure-02", "Figure 2. Low-dimensional, n = 150, m = 30, p = 20", "exp1", n=150),
            *both(
                "figure-03",
                "Figure 3. High-dimensional, n = 100, m = 30, p = 150, q = 20",
                "exp1",
                n=100,
            ),
            "The curves are jagged because each r has its own draw of A, and so its own SNR.",
            by_snr("figures-02-03", "Figures 2 and 3", "exp1"),
            "The paper has one draw of (X, A). The next table repeats the experiment on 20.",
            snr_table(summary("exp1-draws"), "exp1-by-snr"),
            *tables("exp1"),
        ],
        "Experiment 2": [
            Plot(
                "figure-04",
                "Figure 4. n = 150 and m = 30, with q close to n.",
                plots.curves(summary("exp2-near")),
            ),
            Plot(
                "figure-05",
                "Figure 5. STRS with n = q.",
                plots.curves(summary("exp2-square"), series="m"),
            ),
            *tables("exp2-near", "exp2-square"),
        ],
        "Experiment 3": [
            *both("figure-06", "Figure 6. GRS and STRS, both started from the bound", "exp3"),
            by_snr("figure-06", "Figure 6, the first two settings", "exp3", n=[150, 100]),
            Plot(
                "lambda-path",
                "The path of STRS's λ: the median replicate, and the central 95%.",
                _lambda_paths(evidence),
            ),
            *tables("exp3"),
        ],
        "Experiment 4": [
            *both(
                "figure-07a", "Figure 7, first panel. n = q = 150, m = 100, t6 noise", "exp4-square"
            ),
            *both("figure-07b", "Figure 7, the other four panels. SSTRS", "exp4-skinny", "noise"),
            "The paper shows only the mean rank, which hides how often SSTRS overfits at small r.",
            *tables("exp4-square", "exp4-skinny"),
        ],
        "Experiment 5": [
            Plot(
                "figure-08",
                "Figure 8. The conjecture, for both shapes and every η and ν. The last singular "
                "values of a square matrix are near 0, so their ratios are noisy.",
                plots.conjecture(summary("exp5-conjecture")),
            ),
            *both(
                "figure-09", "Figure 9. STRS under heavy tails, q = m = 30", "exp5-tails", "noise"
            ),
            by_snr("figure-09", "Figure 9", "exp5-tails"),
            *tables("exp5-tails"),
        ],
        "Tightness": [
            Plot(
                "figure-10",
                "Figure 10. The threshold at the largest λ that selects r, one point per (X, A).",
                plots.tightness(summary("tightness")),
            )
        ],
        "Appendix F": [
            *both("figure-11", "Figure 11. STRS against STRS-DB", "f1-bounds"),
            *both("figure-12", "Figure 12. KF at a large SNR, n = 300, m = 40, p = 35", "f2-kf"),
            "Near r = q, a random A can have a tiny last singular value, and so a low SNR.",
            *(
                Plot(
                    f"figure-{number}-{y.split('_')[1]}",
                    f"Figure {number}. {kind} low rank, r = 10: {words}.",
                    plots.curves(errors.sel(gamma=gamma), y),
                )
                for number, kind, gamma in ((13, "Exact", 0), (14, "Approximate", 0.8))
                for y, words in (
                    ("mean_fit_error", "fit error"),
                    ("mean_rank", "mean selected rank"),
                )
            ),
            Plot(
                "figure-15",
                "Figure 15. Coefficient error, under exact (gamma = 0) and approximate low rank.",
                plots.curves(errors.sel(n=200), "mean_coef_error"),
            ),
            *tables("f1-bounds", "f2-kf", "f3-errors"),
        ],
    }
    return [Section(title, parts) for title, parts in sections.items()]  # type: ignore[arg-type]


def _figure_1(evidence: Evidence) -> Figure:
    one = evidence.results("fig1").sel(r=5, selector="GRS")
    lam, rank = float(one["final_lambda"][0]), int(one["selected_rank"][0])
    return criterion_figure(stored_spectra(one), [lam], rank, "n = 150, m = 30, p = 20, r = 5")


def _lambda_paths(evidence: Evidence) -> Figure:
    results = evidence.results("exp3").load()
    colour = selector_styles(results)["STRS"]["color"]
    settings = {150: "First setting", 100: "Second setting", 50: "Third setting"}
    figure, every_axes = panel_figure(list(settings.values()), "step", "")
    legend = {}
    for n, axes in zip(settings, every_axes, strict=True):
        axes.set_ylabel("λ")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        for r, dashes, marker in zip((5, 10, 20), DASHES, MARKERS, strict=False):
            path = np.asarray(retrace(results.sel(n=n, r=r), "STRS").lambdas)
            low, middle, high = np.quantile(path, [0.025, 0.5, 0.975], axis=1)
            axes.fill_between(range(len(path)), low, high, color=colour, alpha=0.16, linewidth=0)
            look: dict[str, Any] = {"color": colour, "linestyle": dashes, "marker": marker}
            legend[f"STRS, r = {r}"] = axes.plot(middle, markersize=3, linewidth=1.1, **look)[0]
    add_legend(figure, legend.items())
    return figure
