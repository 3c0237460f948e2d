import os
import signal
import zipfile

import numpy as np
import psutil
import pytest
from support import ROOT, TEST_SYSTEM, python, start, wait_until

import sde_math as sm
from sde_math.cli import main


def test_run_lets_flags_override_the_file_and_writes_its_outputs(tmp_path, capsys):
    out, plot = tmp_path / "r.npz", tmp_path / "r.png"
    flags = ["--scheme", "Stratonovich-2.0", "--dt", "1/8", "--q", "00=7,000=1", "--paths", "20", "--seed", "0"]
    assert main(["run", "test-system", *flags, "--out", str(out), "--plot", str(plot)]) == 0
    expected = sm.solve(TEST_SYSTEM, "stratonovich-2.0", t1=1, dt=0.125, q={"00": 7, "000": 1}, paths=20, seed=0)
    with np.load(out) as stored:
        assert (stored["x"] == expected.x).all()
    printed = capsys.readouterr()
    assert f"{expected.mean[-1, 0]:.6g}" in printed.out and "seed 0" in printed.out and "q(00) = 7" in printed.err
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_a_printed_example_is_a_problem_file_whose_parameters_can_be_set(tmp_path, capsys):
    main(["examples"])
    assert "heston" in capsys.readouterr().out
    main(["examples", "gbm"])
    (tmp_path / "mine.toml").write_text(capsys.readouterr().out, encoding="utf-8")
    assert main(["run", str(tmp_path / "mine.toml"), "--set", "sigma=0", "--set", "mu=1", "--paths", "1"]) == 0
    assert "2.71827" in capsys.readouterr().out


def test_a_linear_problem_runs_with_its_output(tmp_path):
    assert main(["run", "abstract-linear", "--hold", "smooth", "--out", str(tmp_path / "r.csv")]) == 0
    assert (tmp_path / "r.csv").read_text().startswith("t,x1,x2,x3,x4,y,mean(x1)")


def test_tolerance_chooses_the_setting(capsys):
    assert main(["run", "gbm", "--tolerance", "1e-4", "--paths", "10"]) == 0
    advice = sm.advise(sm.example("gbm").equation, t1=1, tolerance=1e-4, paths=10)
    assert f"Chose {advice}" in capsys.readouterr().out


def test_converge_prints_and_writes_the_study(tmp_path, capsys):
    flags = [
        "--schemes",
        "euler,milstein",
        "--dts",
        "1/16",
        "1/32,1/64",
        "--exact",
        "exp((mu - sigma^2/2)*t + sigma*w)",
    ]
    assert (
        main(
            [
                "converge",
                "gbm",
                *flags,
                "--paths",
                "4000",
                "--out",
                str(tmp_path / "s.csv"),
                "--plot",
                str(tmp_path / "s.svg"),
            ]
        )
        == 0
    )
    rows = np.genfromtxt(tmp_path / "s.csv", delimiter=",", names=True, dtype=None, encoding="utf-8")
    assert rows["order"] == pytest.approx([0.5] * 3 + [1] * 3, abs=0.15)
    assert "the closed form" in capsys.readouterr().out and (tmp_path / "s.svg").exists()


@pytest.mark.parametrize(
    ("arguments", "fragment"),
    [
        ("run test-sistem", "'test-system'"),
        ("run absent.toml", "cannot be read"),
        ("run absent.npz", "cannot be read"),
        ("runn gbm", "'run'"),
        ("run gbm --dt -1", "dt: must be positive"),
        ("run gbm --set sigmaa=1", "'sigma'"),
        ("run gbm --tolerance 0.1 --dt 0.1", "Leave out --dt"),
        ("run gbm --paths 100000000 --out absent/r.csv", "folder does not exist"),
        ("run gbm --paths 100000000 --plot r.bmp", ".png"),
        ("run test-system --scheme ito-3.0 --dt 0.001 --c 1", "would work"),
        ("converge solar-activity", "stepped exactly"),
    ],
)
def test_a_refusal_is_status_two_and_one_line(arguments, fragment, capsys):
    assert main(arguments.split()) == 2
    printed = capsys.readouterr()
    assert printed.out == "" and printed.err.count("\n") == 1 and fragment in printed.err


def test_an_unforeseen_error_is_a_sentence_with_its_details_in_a_file(home, capsys, monkeypatch):
    monkeypatch.setattr("sde_math.cli.examples.example_files", lambda: 1 / 0)
    assert main(["examples"]) == 1
    assert "last-error.txt" in capsys.readouterr().err and "Traceback" in (home / "last-error.txt").read_text()


def test_ctrl_c_ends_a_run_and_its_workers_and_spares_the_earlier_file(tmp_path):
    (tmp_path / "r.csv").write_text("earlier")
    flags = "--paths", 3 * 10**6, "--backend", "numpy", "--workers", 2, "--out", tmp_path / "r.csv"
    running = start("main.py", "run", "test-system", *flags, start_new_session=True)
    parent = psutil.Process(running.pid)
    wait_until(lambda: sum(child.cpu_times().user > 1 for child in parent.children()) == 2)
    workers = parent.children()
    os.killpg(running.pid, signal.SIGINT)
    err = running.communicate(timeout=30)[1]
    assert running.returncode == 130 and "Traceback" not in err
    wait_until(lambda: not any(w.is_running() and w.status() != psutil.STATUS_ZOMBIE for w in workers))
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_a_kill_while_saving_spares_the_earlier_file(tmp_path):
    (tmp_path / "r.csv").write_text("earlier")
    running = start("main.py", "run", "gbm", "--dt", "1e-4", "--paths", 200, "--keep", 200, "--out", tmp_path / "r.csv")
    wait_until(lambda: any(entry.stat().st_size > 1000 for entry in os.scandir(tmp_path) if entry.is_file()))
    running.kill()
    running.communicate()
    assert (tmp_path / "r.csv").read_text() == "earlier"


def test_a_wheel_works_outside_the_checkout_and_without_a_display(tmp_path, home):
    python("-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    hidden = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    installed = {"cwd": tmp_path / "site", "env": {k: v for k, v in os.environ.items() if k not in hidden}}
    where = "from sde_math.common.settings import bundled; print(bundled('resources', 'icons'))"
    assert python("-c", where, **installed)[0].strip() == str(tmp_path / "site/sde_math/_bundled/resources/icons")
    out = python("-m", "sde_math", **installed)[0]
    assert "no display" in out and f"Wrote {home / 'test-system.png'}" in out
    assert (home / "test-system.png").stat().st_size > 10_000
    assert "270,157" in python("-m", "sde_math", "coefficients", **installed)[0]
