import inspect
import pickle

import numpy as np
import pytest

from pipeline.study.parts import r_session
from pipeline.study.parts.r_function import from_r_file, names_an_r_file
from pipeline.study.parts.r_session import RError, RWarning
from rrr_core import NotApplicable
from tests.support.r import needs_r, r_function, skip_without_r_package

pytestmark = needs_r
rng = np.random.default_rng
Y, X = rng(0).normal(size=(30, 8)), rng(1).normal(size=(30, 5))


def test_references_are_recognised():
    assert all(map(names_an_r_file, ["a.R:f", "b/a.r:f.g", "a.R"]))
    assert not any(map(names_an_r_file, ["a.py:f", "STRS", "pkg.linear:Ridge"]))


def test_ridge_agrees_with_numpy_in_a_fresh_r_without_the_file(tmp_path):
    text = "fit = function(Y, X, lambda = 0) solve(crossprod(X) + diag(lambda, 5), t(X) %*% Y)"
    pickled = pickle.dumps(r_function(tmp_path, text))
    (tmp_path / "rival.R").unlink()
    r_session.stop()
    found = pickle.loads(pickled)(Y, X, **{"lambda": 2}, rng=rng(0))
    np.testing.assert_allclose(found, np.linalg.solve(X.T @ X + 2 * np.eye(5), X.T @ Y))


def test_glmnet_without_a_penalty_is_least_squares(tmp_path):
    skip_without_r_package("glmnet")
    text = """library(glmnet)
    fit <- function(y, x) {
      m <- glmnet(x, y, "mgaussian", lambda = 0, intercept = FALSE, thresh = 1e-14)
      list(coefficients = do.call(cbind, m$beta), model = m)
    }"""
    found = r_function(tmp_path, text)(Y, X, rng=rng(0))
    np.testing.assert_allclose(found["coefficients"], np.linalg.lstsq(X, Y)[0], atol=1e-5)


def test_the_signature_follows_the_formals(tmp_path):
    fit = r_function(
        tmp_path, "fit <- function(y, x, max.iter = 9, n, ..., lambda = NULL) list(...)"
    )
    signature = inspect.signature(fit)
    assert str(signature) == "(y, x, max.iter=<R: 9>, *, n, lambda=<R: NULL>, rng, **...)"
    options = {"max.iter": 1, "n": 2, "self": 3}
    signature.bind(Y, X, **options, rng=None)
    assert pickle.loads(pickle.dumps(fit))(Y, X, **options, rng=rng(0)) == {"self": 3}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a <- 1\nfit <- function(y x) 1", r"rival\.R:2:\d+: unexpected symbol"),
        ("fits <- function() 1", "no function 'fit'. Did you mean 'fits'"),
        ("", "It defines none"),
        ("library(absent1)\nfit <- function() 1", r'install.packages\(c\("absent1"\)\)'),
        ("fit <- function() require('absent1')", "missing or broken: absent1"),
        ("g <- function() absent1::f()\nfit <- function() g()", "missing or broken: absent1"),
        ("source('helper.R')\nfit <- function() g()", "missing or broken: absent2"),
        ("fit <- function() source('other.R')", "'other.R'.*under `files`"),
        ("t <- read.csv('table.csv')", "'table.csv'.*under `files`"),
        ("a <- 1\nstop('no good')", r"rival\.R:2: no good"),
        ("fit <- function(y, x, rng) 1", "takes no `rng`"),
        ("quit(status = 3)", "R exited with status 3"),
    ],
)
def test_faults_are_found_before_the_run(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        r_function(tmp_path, text, files={"helper.R": b"g <- function() absent2::f()"})


@pytest.mark.parametrize("reference", ["rival.R", "rival.R:", "rival.R:a:b"])
def test_a_malformed_reference_is_refused(tmp_path, reference):
    with pytest.raises(ValueError, match="should be written like"):
        from_r_file(reference, tmp_path, {})


def test_a_missing_r_is_named_on_driver_and_worker(tmp_path, monkeypatch):
    fit = r_function(tmp_path, "fit <- function() 1")
    r_session.stop()
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(RError, match="no Rscript"):
        fit.load()
    with pytest.raises(ValueError, match="no Rscript"):
        r_function(tmp_path, "fit <- function() 'never loaded'")


def test_guarded_and_unused_packages_are_not_required(tmp_path):
    text = """other <- function() absent1::f()
    fit <- function() if (requireNamespace("absent2", quietly = TRUE)) absent2::f() else 1"""
    assert r_function(tmp_path, text)(rng=rng(0)) == 1


def test_the_hash_follows_only_the_code_that_may_run(tmp_path):
    def digest(text):
        return r_function(tmp_path, text).source.sha256

    text = "g <- function(a) { a\n-0.1 }\nfit <- function(y) predict(g(y[, 1]), 'é')\n"
    same = [
        text.replace("\n", "  # Why.\r\n"),
        text.replace("'", '"').replace("a\n-0.1", "a; - 1e-1"),
        text + "fit2 <- function() 2",
    ]
    edits = [
        text.replace("0.1", "0.10000000000000003"),
        text.replace("a\n-", "a -"),
        text.replace("[, 1]", "[1, ]"),
        text + "level <- 2",
        text + "predict.mine <- function(object, ...) 1",
    ]
    assert {digest(one) for one in same} == {digest(text)}
    assert len({digest(one) for one in [text, *edits]}) == 1 + len(edits)
    computed = "fit <- function(kind) get(paste0('fit_', kind))()\nfit_a <- function() "
    assert digest(computed + "1") != digest(computed + "2")
    formula = "fit <- function(d) lm(as.formula('y ~ g(x)'), d)\ng <- function(x) "
    assert digest(formula + "x") != digest(formula + "-x")
    # Stores hold these hashes, so they must never change.
    assert digest(text).startswith("0978d4f39215be90")


def test_a_long_formula_can_be_hashed(tmp_path):
    text = f"fit <- function() length(all.vars(y ~ {' + '.join(f'x{i}' for i in range(400))}))"
    assert r_function(tmp_path, text)(rng=rng(0)) == 401


def test_declared_files_are_found_and_no_others(tmp_path):
    files = {"lib/helper.R": b"g <- function() k\r\n", "table.csv": b"a\n4\n"}
    text = "k <- 2; source('lib/helper.R'); fit <- function(name) g() * read.csv(name)$a"
    fit = r_function(tmp_path, text, files=files)
    assert fit(name="table.csv", rng=rng(0)) == 8
    (tmp_path / "other.R").write_text("1")
    load = r_function(tmp_path, "fit <- function(name) source(name)")
    with pytest.warns(RWarning), pytest.raises(RError, match=r"other\.R.*under `files`"):
        fit(name="other.R", rng=rng(0))
    with pytest.raises(RError, match=r"other\.R.*under `files`"):
        load(name=str(tmp_path / "other.R"), rng=rng(0))


def test_files_share_one_r_but_no_names_or_options(tmp_path):
    text = "source('h.R'); fit <- function() list(g(), getOption('digits'), Sys.getpid())"
    first = r_function(tmp_path, f"options(digits = 3); {text}", files={"h.R": b"g = function() 1"})
    second = r_function(tmp_path, text, files={"h.R": b"g = function() 2"})
    one, two = first(rng=rng(0)), second(rng=rng(0))
    assert (one[:2], two[:2], one[2]) == ([1, 3], [2, 7], two[2])


def test_draws_depend_only_on_the_rng(tmp_path):
    text = """fit <- function() {
      on.exit(RNGkind("Wichmann-Hill", "Box-Muller"))
      list(u = runif(3), z = rnorm(1), kinds = RNGkind())
    }"""
    fit = r_function(tmp_path, text)
    first, other, again = (fit(rng=rng(seed)) for seed in (1, 2, 1))
    assert first["z"] == again["z"] != other["z"]
    assert list(again["kinds"]) == ["Mersenne-Twister", "Inversion", "Rejection"]
    twister, key = np.random.MT19937(), rng(1).integers(1 - 2**31, 2**31, 624, dtype=np.int32)
    twister.state = {"bit_generator": "MT19937", "state": {"key": key.view("u4"), "pos": 624}}
    np.testing.assert_allclose(first["u"], twister.random_raw(3) / 2**32)


def test_an_error_names_its_line_and_keeps_its_kind(tmp_path):
    text = """inner <- function(k) {
      if (k < 0) stop("bad k: ", k)
      diag(2) %*% diag(3)
    }
    fit <- function(k) {
      inner(k)
    }"""
    fit = r_function(tmp_path, text)
    for k in [-1, 1, -2, 2, -3, 3]:  # R compiles a function after its second call.
        with pytest.raises(RError, match="bad k" if k < 0 else "non-conformable") as caught:
            fit(k=k, rng=rng(0))
        error = pickle.loads(pickle.dumps(caught.value))
        assert error.kind == f"rival.R:{2 if k < 0 else 3}"
        assert "rival.R:6: inner(k)" in str(error)


def test_endless_recursion_is_an_error(tmp_path):
    with pytest.raises(RError, match=r"too deeply|stack usage"):
        r_function(tmp_path, "fit <- function() fit()")(rng=rng(0))


def test_warnings_and_not_applicable(tmp_path):
    text = """fit <- function() {
      warning("first"); suppressWarnings(warning("hidden")); warning("second")
      stop(errorCondition("needs n > p", class = "NotApplicable"))
    }"""
    with pytest.warns(RWarning) as caught, pytest.raises(NotApplicable, match="needs n > p"):
        r_function(tmp_path, text)(rng=rng(0))
    assert [str(one.message) for one in caught] == ["first", "second"]
