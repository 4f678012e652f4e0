import re
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

import pipeline
from pipeline.paper import gaussian_claims, theorems
from pipeline.paper.evidence import Evidence
from pipeline.paper.verdicts import verdict
from pipeline.study.definition import load_study, shipped_studies
from rrr_core.selectors import METHODS
from tests.support.runs import rrr, snapshot

# Where a literal implementation is known to disagree with the paper.
EXCEPTIONS = {
    "BSW fails completely too": "partly",
    "advantage over BSW is more prominent": "partly",
    "GRS needs an SNR of about 2": "partly",
    "λ starts at 198": "partly",
    "λ ends at 83": "partly",
    "SSTRS works perfectly under heavy tails in Y = XA + E": "not reproduced",
}


def test_the_whole_paper(tmp_path):
    first = rrr("reproduce", "--out", tmp_path, "--tables", "csv")
    assert first.returncode == 0, first.stderr
    assert "Warning" not in first.stderr
    page = (tmp_path / "report.html").read_text()
    assert {int(n) for n in re.findall(r'id="figure-(\d\d)', page)} == set(range(1, 16))

    claims = pd.read_csv(tmp_path / "report-files" / "claims.csv")
    documented = (Path(__file__).parents[2] / "docs" / "claims.md").read_text()
    for _, statement, _, found in claims.itertuples(index=False):
        expected = next((v for words, v in EXCEPTIONS.items() if words in statement), "reproduced")
        assert found == expected, statement
        assert re.search(rf"{re.escape(statement)}.*\| \**{found}\** \|", documented), statement

    before = snapshot(tmp_path / "stores")
    assert "Simulated 0 replicates" in rrr("reproduce", "--out", tmp_path).stdout
    assert snapshot(tmp_path / "stores") == before


@pytest.mark.parametrize(
    ("name", "method", "claim"),
    [
        ("exp1", "STRS", gaussian_claims.strs_does_not_overfit),
        ("theorems", "GRS", theorems.closed_form),
        ("theorems", "GRS", theorems.no_overfit_on_the_event),
    ],
)
def test_a_broken_selector_turns_a_verdict(client, tmp_path, monkeypatch, name, method, claim):
    study = load_study(shipped_studies()[name]).resolved() | {"replicates": 20}
    sound = METHODS[method]

    def one_too_many(spectra, eps=0.05, start="mean", **options):
        choice = sound.function(spectra, eps=eps, start=start, **options)
        return replace(choice, rank=(choice.rank + 1).clip(max=spectra.d2.shape[1]))

    one_too_many.__wrapped__ = sound.function
    for function, expected in ((sound.function, "reproduced"), (one_too_many, "not reproduced")):
        monkeypatch.setitem(METHODS, method, replace(sound, function=function))
        evidence = Evidence(tmp_path / expected)
        pipeline.run(study, evidence.path(name), client, progress=False)
        assert verdict(list(claim.judge(evidence))) == expected
