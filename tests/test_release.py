"""Programs written against a release, and files that it wrote, keep working."""

import inspect
import json
import shutil
import sqlite3
import tomllib
from contextlib import closing
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import ROOT

import sde_math as sm
from sde_math.cli import main
from sde_math.gui.models.session import Session

RELEASE = ROOT / "tests" / "data" / "released" / "9166f8c"
INTERFACE, RESULTS, SESSION = (
    json.loads((RELEASE / f"{name}.json").read_text(encoding="utf-8")) for name in ("interface", "results", "session")
)
NEEDED = ("t1", "dt", "tolerance")  # their released default, None, was always refused


@pytest.mark.parametrize("name", ["ensemble.csv", "linear.csv"])
def test_a_csv_export_is_reproduced(name, tmp_path):
    assert main(["run", str(RELEASE / name), "--out", str(tmp_path / name)]) == 0
    (old_header, *old), (new_header, *new) = (
        (folder / name).read_text().splitlines() for folder in (RELEASE, tmp_path)
    )
    assert new_header == old_header
    assert_allclose(*(np.loadtxt(rows, delimiter=",") for rows in (new, old)), rtol=1e-12, atol=1e-15)
    assert sm.load_problem(tmp_path / f"{name}.toml") == sm.load_problem(RELEASE / f"{name}.toml")
    assert "format = 1\n" in (tmp_path / f"{name}.toml").read_text(encoding="utf-8")


def test_an_npz_export_is_reproduced(tmp_path):
    assert main(["run", str(RELEASE / "sir.npz"), "--out", str(tmp_path / "sir.npz")]) == 0
    with np.load(RELEASE / "sir.npz") as old, np.load(tmp_path / "sir.npz") as new:
        for name in ("t", "x", "final", "mean", "variance"):
            assert_allclose(new[name], old[name], rtol=1e-11, err_msg=name)
        for name in ("alive", "failed", "variables", "seed", "problem"):
            assert new[name].tolist() == old[name].tolist(), name


@pytest.mark.parametrize(("name", "example"), [("heston.toml", "heston"), ("linear.toml", "abstract-linear")])
def test_a_problem_file_opens_whole(name, example):
    problem = sm.load_problem(RELEASE / name)
    assert tomllib.loads(problem.to_toml()) == tomllib.loads((RELEASE / name).read_text(encoding="utf-8"))
    solution = sm.solve(problem.equation, **problem.run | {"paths": 3})
    assert_allclose(solution.final, RESULTS["runs"][example]["final"], rtol=1e-9)


@pytest.mark.parametrize("name", RESULTS["runs"])
def test_a_released_run_gives_the_same_numbers(name):
    case = RESULTS["runs"][name]
    solution = sm.solve(sm.example(case["example"]).equation, **case["run"])
    assert solution.truncation == case["truncation"]
    assert_allclose(solution.final, case["final"], rtol=1e-9)


def test_the_database_opens_and_keeps_its_rows(home, recwarn):
    def rows():
        with closing(sqlite3.connect(home / "coefficients.sqlite")) as connection:
            return set(connection.execute("SELECT degrees, weights, value FROM coefficient"))

    home.mkdir()
    shutil.copy(RELEASE / "coefficients.sqlite", home)
    released = rows()
    assert len(released) == 6
    for degrees, weights, value in released:
        assert sm.coefficient(degrees, weights) == Fraction(value)
    assert rows() == released and not recwarn and len(list(home.iterdir())) == 1


def test_the_memory_of_the_application_opens_whole(home):
    home.mkdir()
    shutil.copy(RELEASE / "session.json", home)
    Session().store()
    session = Session()
    assert (session.recent, session.kind, session.greeting) == (["food.toml"], "nonlinear", True)
    assert session.replaced == SESSION["replaced"]
    for kind, draft in session.drafts.items():
        assert draft.state() == SESSION[kind]
    assert session.problem().equation.variables == ("N", "P", "Z")


def test_the_released_names_and_attributes_are_there():
    assert set(INTERFACE["names"]) <= set(sm.__all__) and list(sm.SCHEMES) == INTERFACE["schemes"]
    for name, attributes in INTERFACE["attributes"].items():
        kind = getattr(sm, name)
        assert set(attributes) <= {*dir(kind), *kind.__dataclass_fields__}, name


@pytest.mark.parametrize("name", INTERFACE["signatures"])
def test_a_released_signature_still_binds(name):
    owner, _, method = name.partition(".")
    function = getattr(getattr(sm, owner), method) if method else getattr(sm, owner)
    now = {key: parameter for key, parameter in inspect.signature(function).parameters.items() if key != "self"}
    released = {parameter["name"]: parameter for parameter in INTERFACE["signatures"][name]}
    positional = [key for key, parameter in released.items() if parameter["positional"]]
    assert [key for key in now if now[key].kind.name == "POSITIONAL_OR_KEYWORD"][: len(positional)] == positional
    assert released.keys() <= now.keys()
    for key, parameter in now.items():
        default = released.get(key, {"default": "any"}).get("default")
        if default and key not in NEEDED and parameter.kind is not parameter.VAR_KEYWORD:
            assert parameter.default is not parameter.empty and default in ("any", repr(parameter.default)), key


@pytest.mark.parametrize("command", INTERFACE["flags"])
def test_the_released_flags_are_there(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    offered = {line.split()[0] for line in capsys.readouterr().out.splitlines() if line.startswith("  --")}
    assert len(INTERFACE["flags"][command]) > 10 and set(INTERFACE["flags"][command]) <= offered
