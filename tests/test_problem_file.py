import errno
import os

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import refused

import sde_math as sm
from sde_math.common.files import decode
from sde_math.problem.examples import example_files
from sde_math.problem.options import DEFAULTS
from sde_math.problem.problem_file import RUN_KEYS, problem_from_toml

TEXT = """format = 1
title = "Système café"
[equation]
drift = ["-k*x1", "-k·x2"]
diffusion = [["0.5*sin(x1)", "x2"], ["x2", "0.5*cos(x1)"]]
x0 = [1, -1.5]
[parameters]
k = 5
[run]
scheme = "ito-1.5"
t1 = 1
dt = 0.07
"""
PROBLEM = sm.Problem(
    sm.SDE(["-k*x1", "-k·x2"], [["0.5*sin(x1)", "x2"], ["x2", "0.5*cos(x1)"]], [1, -1.5], {"k": 5}),
    {"scheme": "ito-1.5", "t1": 1, "dt": 0.07},
    "Système café",
)


def load(tmp_path, content):
    path = tmp_path / "problem.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return sm.load_problem(path)


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        *(TEXT.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32")),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace("\n", "\n\n  "),
        TEXT.replace("[equation]", "[Equation]").replace("drift", "DRIFT").replace("t1", "T1"),
        TEXT.replace('"ito-1.5"', "“ito-1.5”").replace("k = 5", "k\u00a0=\u00a05").replace("-1.5]", "−1.5]"),
    ],
    ids=range(11),
)
def test_a_file_as_people_save_it_is_the_same_problem(tmp_path, content):
    assert load(tmp_path, content) == PROBLEM


def test_a_windows_code_page_is_read_and_named(tmp_path):
    with pytest.warns(sm.SDEMathWarning, match="line 2.*Windows-1252"):
        assert load(tmp_path, TEXT.encode("cp1252")) == PROBLEM


def test_a_greek_parameter_needs_no_quotes(tmp_path):
    assert load(tmp_path, TEXT.replace("k", "σ")).equation.parameters == {"σ": 5}


@pytest.mark.parametrize(
    ("content", "fragments"),
    [
        (TEXT.replace("format = 1", "format = 2\nnovelty = 1"), ("format", "2", "newer")),
        (TEXT.replace("diffusion", "difusion"), ("difusion", "'diffusion'")),
        (TEXT.replace("dt =", "dtt ="), ("dtt", "'dt'")),
        (TEXT.replace("[run]", "[runs]"), ("runs", "'run'")),
        (TEXT + "DT = 1", ("dt", "twice")),
        (TEXT.replace("0.07", "0,07"), ("line 12", "decimal point")),
        (TEXT.replace("x0 = [1, -1.5]", ""), ("x0", "missing")),
        ("", ("equation", "missing")),
        ("[equation]\nA = [[1]]\nF = [[1]]", ('kind = "linear"',)),
        ("a = " + "[" * 50_000, ("nested",)),
        ("a = {b" + '."="' * 200_000 + " = 1}", ("nested",)),
        ("#" * 2_000_000, ("limit",)),
        (b"\x89PNG\0\0\x01\x02" + bytes(range(1, 256)), ("not a text file",)),
    ],
    ids=range(13),
)
def test_a_bad_file_is_refused_by_name(tmp_path, content, fragments):
    with refused("problem.toml", *fragments):
        load(tmp_path, content)


def test_every_run_key_is_an_argument_of_solve():
    assert set(RUN_KEYS) == set(DEFAULTS) - {"noise", "executor"}


@pytest.mark.parametrize("name", example_files())
def test_every_example_runs_without_failure_and_survives_saving(name, tmp_path):
    problem = sm.example(name)
    solution = sm.solve(problem.equation, **problem.run | {"paths": min(problem.run.get("paths", 1), 200)})
    assert not solution.failed.any()
    assert len(solution.warnings) == (name == "heston")
    problem.save(tmp_path / "saved.toml")
    assert sm.load_problem(tmp_path / "saved.toml") == problem


def test_a_full_disk_leaves_the_earlier_file_whole(tmp_path, monkeypatch):
    path = tmp_path / "problem.toml"
    PROBLEM.save(path)

    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    with refused("problem.toml", "No space"):
        sm.example("gbm").save(path)
    assert sm.load_problem(path) == PROBLEM
    assert list(tmp_path.iterdir()) == [path]


def test_copy_as_python_keeps_text_as_text(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    title = '=1 $\\frac{$ <b> """ \' \nraise SystemExit'
    names = {}
    exec(sm.Problem(PROBLEM.equation, PROBLEM.run | {"seed": 3, "q": 1}, title).to_python(), names)
    assert names["title"] == title
    assert (names["solution"].final == sm.solve(PROBLEM.equation, **PROBLEM.run, seed=3, q=1).final).all()
    assert (tmp_path / "solution.png").stat().st_size > 0


SEEDED = settings(max_examples=150, derandomize=True, deadline=None, database=None)
NUMBERS = st.floats(-1e300, 1e300)


@SEEDED
@given(st.text(), st.text(), NUMBERS, NUMBERS, st.integers(0, 2**128), st.booleans())
def test_a_problem_saved_and_opened_is_the_same(title, description, start, value, seed, linear):
    if linear:
        equation = sm.LinearSDE([[value]], ["1/3"], [start], [[1, "λ"]], ["sin(t)", 0], [2], {"λ": value})
    else:
        equation = sm.SDE(["λ S"], [[value, "S²"]], [start], {"λ": value}, ["S"], "stratonovich")
    problem = sm.Problem(equation, {"seed": seed, "t1": start, "q": {"00": 3}}, title, description, "phase")
    assert problem_from_toml(decode(problem.to_toml().encode(), "file"), "file") == problem


@SEEDED
@given(st.integers(0, len(TEXT)), st.integers(0, 30), st.binary(max_size=8) | st.text('[]{}="\n,.1a').map(str.encode))
def test_any_damage_to_a_file_gives_a_problem_or_a_refusal(place, length, inserted):
    data = TEXT.encode()
    try:
        problem = problem_from_toml(decode(data[:place] + inserted + data[place + length :], "file"), "file")
    except sm.SDEMathError as error:
        assert str(error).startswith("file")
    else:
        assert problem.equation.n >= 1
