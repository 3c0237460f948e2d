"""Systems of many variables, whose drift is called on arrays."""

import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import sde_math as sm
from sde_math.solver import storage


def ring(x):
    return np.roll(x, 1, axis=0) + np.roll(x, -1, axis=0) - x - x**3


def start(n):
    return 1 + np.sin(np.arange(n)) / 2


def by_hand(drift, noise, x0, dt, steps, m, seed=1):
    """Euler's scheme for the first path. `noise(x, dw)` is B dw."""
    x = x0
    for dw in dt**0.5 * sm.wiener_noise(seed, paths=1, steps=steps, degrees=1, m=m)[0, :, 0]:
        x = x + drift(x) * dt + noise(x, dw)
    return x


def kinds(solution):
    return [warning.kind for warning in solution.warnings]


N = 400
BANDS = sparse.diags([0.1, 0.2], [0, 1], shape=(N, N + 1))
FULL = np.cos(np.arange(3 * N)).reshape(N, 3)
FORMS = {
    "one number": (sm.diagonal(0.3), lambda x, dw: 0.3 * dw),
    "numbers": (sm.diagonal(start(N)), lambda x, dw: start(N) * dw),
    "a dense diagonal": (0.3 * np.eye(N), lambda x, dw: 0.3 * dw),
    "sparse": (BANDS, lambda x, dw: BANDS @ dw),
    "dense with many zeros": (BANDS.toarray(), lambda x, dw: BANDS @ dw),
    "nested lists": (FULL.tolist(), lambda x, dw: FULL @ dw),
    "a diagonal function": (sm.diagonal(lambda x: 0.3 * x), lambda x, dw: 0.3 * x * dw),
    "a coupled diagonal": (sm.diagonal(lambda x: 0.3 * x[::-1]), lambda x, dw: 0.3 * x[::-1] * dw),
    "formulas": (sm.diagonal(["s", "s*x1"] * (N // 2)), lambda x, dw: np.tile([0.2, 0.2 * x[0]], N // 2) * dw),
    "a dense function": (lambda x: FULL * x[:, None], lambda x, dw: x * (FULL @ dw)),
    "a sparse function": (lambda x: sparse.diags(x) @ BANDS, lambda x, dw: x * (BANDS @ dw)),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_the_diffusion_gives_the_steps_of_a_plain_loop(form):
    diffusion, noise = FORMS[form]
    sde = sm.SDE(ring, diffusion, start(N), {"s": 0.2})
    for paths in (1, 6):
        solution = sm.solve(sde, "euler", t1=0.1, dt=0.01, paths=paths, seed=1)
        assert_allclose(solution.final[0], by_hand(ring, noise, start(N), 0.01, 10, sde.m), rtol=1e-12)
        assert_allclose(solution.mean, solution.x.mean(axis=0), rtol=1e-12)
        assert not solution.warnings and 0 < solution.error.path < 1
    assert pickle.loads(pickle.dumps(sde)).m == sde.m and "399 more equations" in sde.summary()


@pytest.mark.slow
@pytest.mark.parametrize("calculus", ["ito", "stratonovich"])
@pytest.mark.parametrize(
    ("diffusion", "scheme"),
    [
        (sm.diagonal(lambda x: np.sin(x) / 2), "rk-1.0"),
        (sm.diagonal(lambda x: np.sin(x) / 2), "euler"),
        (lambda x: np.diag(np.sin(x) / 2), "rk-1.0"),
        (sm.diagonal([f"sin(x{k})/2" for k in range(1, 66)]), "rk-1.0"),
        (lambda x: np.sin(x)[:, None] / 2, "rk-1.5"),
    ],
)
def test_calls_on_arrays_give_the_steps_of_the_formulas(diffusion, scheme, calculus):
    bounds = {"x3": {"lower": 1.3, "rule": "reflect"}, "x9": {"upper": 1.5}} if calculus == "ito" else None
    sde = sm.SDE(ring, diffusion, start(65), calculus=calculus, bounds=bounds)
    options = {"t1": 0.25, "dt": 0.05, "paths": 7, "seed": 2, "observe": {"product": "x1*x65"}, "check": False}
    called = sm.solve(sde, scheme, **options)
    traced = sm.solve(sde.with_formulas(), scheme, **options)
    assert called.evaluation != "formulas" == traced.evaluation
    assert_allclose(called.x, traced.x, rtol=1e-7)
    assert_allclose(called.observed["product"].values, traced.observed["product"].values, rtol=1e-7)


def test_diagonal_noise_has_order_one_by_default():
    n, errors = 2000, []
    sde = sm.SDE(lambda x: -x, sm.diagonal(lambda x: x / 2), np.ones(n))
    for dt in (1 / 32, 1 / 128):
        solution = sm.solve(sde, t1=1, dt=dt, seed=1, check=False)
        errors.append(np.linalg.norm(solution.final[0] - np.exp(-1.125 + solution.w[0, -1] / 2)))
    assert solution.settings["scheme"] == "rk-1.0" and errors[0] / errors[1] == pytest.approx(4, rel=0.2)


def test_a_stratonovich_equation_with_coupled_noise_gets_its_correction():
    """Pairs turn by one shared angle each, so E cos(w) = exp(-t/2). Read as Itô, the mean would stay 1."""
    n, rows = 2000, np.arange(2000)

    def turning(x):
        return sparse.csr_array((x[rows ^ 1] * (-1.0) ** rows, (rows, rows // 2)))

    sde = sm.SDE(lambda x: 0 * x, turning, np.tile([1.0, 0.0], n // 2), calculus="stratonovich")
    solution = sm.solve(sde, t1=1, dt=0.01, seed=1, check=False)
    assert solution.settings["scheme"] == "euler"
    assert np.sqrt(np.mean((solution.final[0, ::2] - np.cos(solution.w[0, -1])) ** 2)) < 0.08
    with pytest.raises(sm.SDEMathError, match=r"scheme: .* each of the 1,000 noises .* Use euler\."):
        sm.solve(sde, "rk-1.0", t1=1, dt=0.01)


def test_only_a_small_function_is_traced_at_once_and_a_large_one_when_formulas_are_needed(tmp_path):
    def oscillators(x):
        calls.append(x.dtype)
        return np.sin(x - x[:, None]).mean(axis=1)

    calls = []
    assert sm.SDE(oscillators, np.eye(8), start(8)).is_traced
    assert not sm.SDE(oscillators, np.eye(30), start(30)).is_traced
    calls.clear()
    assert (
        not sm.SDE(oscillators, np.eye(100), start(100)).is_traced and calls == [float] * len(calls) and len(calls) < 9
    )

    sde = sm.SDE(ring, sm.diagonal(lambda x: x / 4), start(65))
    texts = [f"x{(k - 1) % 65 + 1} + x{(k + 1) % 65 + 1} - x{k + 1} - x{k + 1}^3" for k in range(65)]
    typed = sm.SDE(texts, sm.diagonal([f"x{k}/4" for k in range(1, 66)]), start(65))
    options = {"t1": 0.1, "dt": 0.05, "seed": 1, "check": False}
    for scheme in ("ito-1.5", "implicit-euler"):
        assert_allclose(sm.solve(sde, scheme, **options).x, sm.solve(typed, scheme, **options).x, rtol=1e-10)
    sm.Problem(sde).save(tmp_path / "ring.toml")
    assert not sde.is_traced and sde.drift == typed.drift == sm.load_problem(tmp_path / "ring.toml").equation.drift
    assert sde.converted("stratonovich").drift == typed.converted("stratonovich").drift
    with pytest.raises(sm.SDEMathError, match=r"needs formulas.* at most 300 variables.* euler, rk-1.0.$"):
        sm.solve(sm.SDE(ring, sm.diagonal(1), start(301)), "milstein", **options)


@pytest.mark.parametrize("diffusion", [sm.diagonal(1), sparse.eye(100, 101, 1)])
def test_a_path_stops_with_all_its_variables(diffusion):
    """The second variable is a clock. A Wiener process reaches 1 before t = 1 with the chance 0.3173."""
    rates = np.eye(100)[1]
    silent = sparse.diags(1 - rates) @ diffusion if sparse.issparse(diffusion) else sm.diagonal(1 - rates)
    sde = sm.SDE(lambda x: (rates + 0 * x.T).T, silent, np.zeros(100))
    solution = sm.solve(sde, t1=1, dt=0.1, paths=4000, seed=1, stop="x70 >= 1", keep=0, check=False)
    stopped = np.isfinite(solution.stop_time)
    assert stopped.mean() == pytest.approx(0.3173, abs=0.025)
    assert_allclose(solution.final[stopped, 69], 1, rtol=1e-6)
    assert_allclose(solution.final[:, 1], np.minimum(solution.stop_time, 1), rtol=1e-9)


def true_error(sde, solution, refinement=32):
    """The distance from a run on far shorter steps, which a Brownian bridge ties to the same Wiener path."""
    dt, steps, paths = solution.settings["dt"], len(solution.t) - 1, len(solution.x)
    free = np.random.default_rng(0).normal(0, (dt / refinement) ** 0.5, (paths, steps, refinement, sde.m))
    dw = free + (np.diff(solution.w, axis=1) - free.sum(axis=2))[:, :, None] / refinement
    options = {"t1": solution.t[-1], "dt": dt / refinement, "save_every": steps * refinement, "check": False}
    finer = sm.solve(sde, dw=dw.reshape(paths, -1, sde.m), **options)
    return np.sqrt(np.mean(np.sum((finer.final - solution.final) ** 2, axis=1)))


def heat(x):
    return 40 * (np.roll(x, 1, axis=0) + np.roll(x, -1, axis=0) - 2 * x) - x


@pytest.mark.parametrize(
    ("drift", "diffusion", "scheme", "paths", "basis"),
    [
        (ring, sm.diagonal(0.3), "euler", 1, "1 path run again on longer steps"),
        (ring, sm.diagonal(lambda x: x / 2), "euler", 1, "1 path run again on longer steps"),
        (ring, sm.diagonal(lambda x: x / 2), None, 2, "2 paths run again on longer steps"),
        (heat, sm.diagonal(0.3), None, 1, "1 path run again on shorter steps after t = 0.96"),
    ],
)
def test_the_error_estimate_is_right_and_takes_few_calls(drift, diffusion, scheme, paths, basis):
    calls = []
    sde = sm.SDE(lambda x: calls.append(1) or drift(x), diffusion, start(300))
    calls.clear()
    solution = sm.solve(sde, scheme, t1=1, dt=0.004, paths=paths, seed=1)
    assert len(calls) < 1.35 * 250 * paths and basis in solution.error.basis and not solution.warnings
    assert 0.6 < solution.error.path / true_error(sde, solution) < 1.7


def test_an_estimate_from_the_last_steps_says_so_and_a_tolerance_checks_the_whole_run():
    sde = sm.SDE(heat, sm.diagonal(0.3), start(300))
    error = sm.solve(sde, t1=1, dt=0.004, seed=1).error
    assert error.doubt == "partial" and "Earlier ones were not checked" in error.verdict
    whole = sm.solve(sde, t1=1, dt=0.004, seed=1, tolerance=1).error
    assert whole.basis == "from 1 path run again on shorter steps" and whole.verdict.startswith("Accurate")


def test_variables_near_zero_do_not_decide_the_verdict():
    sde = sm.SDE(lambda x: x - x**3, sm.diagonal(0.001), np.append(np.zeros(500), start(500)))
    solution = sm.solve(sde, t1=1, dt=0.01, seed=1)
    share = true_error(sde, solution) / np.linalg.norm(solution.final)
    assert share / 2 < max(solution.error.shares[:2]) < 2 * share and " in each " in str(solution.error)


def test_a_root_that_throws_off_a_few_variables_is_not_chaos():
    sde = sm.SDE(lambda x: 0.1 - x, sm.diagonal(lambda x: np.sqrt(np.maximum(x, 0))), np.full(1000, 0.1))
    assert sm.solve(sde, t1=1, dt=0.01, seed=1).error.doubt != "chaos"


def test_a_diagonal_function_may_return_one_number():
    for n in (2, 400):
        one, each = (sm.SDE(lambda x: -x, sm.diagonal(g), np.ones(n)) for g in (lambda t: t, lambda x, t: t + 0 * x))
        assert_allclose(*(sm.solve(sde, "euler", t1=1, dt=0.25, seed=1).x for sde in (one, each)), rtol=1e-12)


def test_the_bias_of_a_mean_is_predicted_from_longer_steps():
    sde = sm.SDE(lambda x: -x, sm.diagonal(lambda x: x / 20), np.ones(100))
    error = sm.solve(sde, "euler", t1=1, dt=0.02, paths=64, seed=1).error
    assert "longer steps" in error.basis and error.mean.mean() == pytest.approx(np.exp(-1) - 0.98**50, rel=0.1)


@pytest.mark.slow
def test_a_visible_error_is_looked_at_closely_and_removed():
    """Euler's steps make undamped oscillators grow."""
    sde = sm.SDE(lambda x: np.concatenate([x[50:], -x[:50]]), sm.diagonal(0.01), np.repeat([1.0, 0.0], 50))
    coarse = sm.solve(sde, "euler", t1=20, dt=0.1, seed=1)
    assert kinds(coarse) == ["path_error"] and "shorter steps" in coarse.error.basis
    for settings in ({"dt": 0.1}, {}):
        assert sm.solve(sde, t1=20, seed=1, **settings).final[0, :50].mean() == pytest.approx(np.cos(20), abs=0.05)


def test_chaos_is_recognised():
    def lorenz_96(x):
        return (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + 8

    solution = sm.solve(sm.SDE(lorenz_96, sm.diagonal(0.1), start(100)), t1=8, dt=0.002, seed=1)
    assert solution.error.doubt == "chaos" and "longer steps" in solution.error.basis and not solution.warnings


def test_an_unstable_step_is_reported():
    solution = sm.solve(sm.SDE(heat, sm.diagonal(0.1), start(1000)), "euler", t1=1, dt=0.02, seed=1)
    assert "unstable" in kinds(solution) and solution.error.verdict.startswith("Not reliable")
    assert solution.warnings[0].remedy["dt"] < 2 / 161


def test_memory_grows_linearly():
    def peak(n):
        tracemalloc.start()
        sm.solve(sm.SDE(ring, sparse.diags([1.0, 1.0], [0, 1], shape=(n, n)), start(n)), t1=0.01, dt=0.001, seed=1)
        bytes_used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return bytes_used

    assert peak(100_000) < 11 * peak(10_000) < 110 * 8 * 10_000 * 10


def test_a_million_variables_have_names():
    sde = sm.SDE(lambda x: -x, sm.diagonal(0), np.arange(1e6))
    solution = sm.solve(sde, t1=0.5, dt=0.5, observe={"last": "x1000000"}, check=False)
    assert solution.observed["last"].final == pytest.approx(999_999 / 2, rel=1e-12)
    with pytest.raises(sm.SDEMathError, match="they are x1 to x1000000"):
        sm.solve(sde, t1=1, dt=1, observe={"beyond": "x1000001"})


def test_the_default_storage_is_reduced_and_the_users_own_is_kept(monkeypatch):
    monkeypatch.setattr(storage, "_MOST_VALUES", 100_000)
    sde, options = sm.SDE(ring, sm.diagonal(0.1), start(1000)), {"t1": 1, "dt": 0.01, "paths": 3, "seed": 1}
    reduced, whole = sm.solve(sde, **options), sm.solve(sde, **options, keep=100, save_every=1)
    assert (
        kinds(reduced) == ["storage_reduced"]
        and "keeps 1 trajectory and stores one step in every 4" in reduced.warnings[0]
    )
    assert whole.x.shape == (3, 101, 1000) and not whole.warnings
    assert np.array_equal(reduced.x, whole.x[:1, ::4]) and np.array_equal(reduced.variance, whole.variance[::4])
    for solution in (reduced, whole):
        assert np.array_equal(sm.solve(sde, **solution.settings).x, solution.x)
    assert np.array_equal(whole.continued(t1=1.2).x, sm.solve(sde, **whole.settings | {"t1": 1.2}).x)


def test_a_result_that_cannot_fit_is_refused_before_anything_is_allocated():
    sde = sm.SDE(lambda x: -x, sm.diagonal(1), np.zeros(100_000))
    tracemalloc.start()
    for options in ({"paths": 10**6, "dt": 1}, {"dt": 1e-6, "save_every": 1}):
        with pytest.raises(sm.SDEMathError, match="of memory"):
            sm.solve(sde, t1=1, time_limit=1e9, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6


def test_an_export_opens_again(tmp_path):
    solution = sm.solve(sm.SDE(ring, sparse.eye(5000), start(5000)), t1=0.1, dt=0.01, seed=1)
    with pytest.warns(sm.SDEMathWarning, match="which is not in the file"):
        solution.save(tmp_path / "ring.npz")
    again = sm.load_solution(tmp_path / "ring.npz")
    assert np.array_equal(again.x, solution.x) and np.array_equal(again.problem.equation.x0, start(5000))
    assert str(np.load(tmp_path / "ring.npz")["problem"]).startswith("format = 4\n")
    with pytest.raises(sm.SDEMathError, match="not in the file"):
        sm.solve(again.problem.equation, **again.settings)


@pytest.mark.slow
def test_the_other_kinds_of_work_take_a_large_system():
    sde = sm.SDE(lambda x: -x, sm.diagonal("s"), np.ones(400), {"s": 0.5})
    swept = sm.sweep(sde, {"s": [1, 2]}, t1=1, dt=0.02, paths=20, seed=1)
    assert_allclose(swept.variance.mean(axis=1), np.array([1, 4]) * (1 - np.exp(-2)) / 2, rtol=0.05)
    mean = sm.expectation(sde, "x400", t1=1, tolerance=0.03, seed=1)
    assert abs(mean.value - np.exp(-1)) < mean.error
    growing = sm.SDE(lambda x: -x, sm.diagonal(lambda x: x / 2), np.ones(400))
    assert sm.convergence(growing, t1=1, paths=4, seed=1).orders["rk-1.0"] == pytest.approx(1, abs=0.15)
    options = {"t1": 1, "dt": 0.02, "paths": 300, "seed": 1, "keep": 2}
    with ThreadPoolExecutor(2) as executor:
        here, there = sm.solve(growing, **options), sm.solve(growing, **options, executor=executor)
    assert np.array_equal(here.mean, there.mean) and here.error.path == pytest.approx(there.error.path)


@pytest.mark.parametrize(
    ("diffusion", "x0", "message"),
    [
        (sm.diagonal([1, 2]), np.ones(400), "diffusion: has 2 entries, but needs 400"),
        (sm.diagonal(["x1", "x2"]), np.ones(3), "diffusion: has 2 entries, but needs 3"),
        (sm.diagonal(lambda x: np.diag(x)), np.ones(400), r"diffusion: .* shape \(400, 400\), but .* \(400,\)"),
        (sm.diagonal(np.eye(400)), np.ones(400), "diffusion: the diagonal has the shape .* must be flat"),
        (sm.diagonal(lambda x: x.reshape(20, 20)), np.ones(400), r"diffusion: .* Flatten it with .ravel\(\)"),
        (lambda x: 0.1, np.ones(400), r"diffusion: .* use sm.diagonal\(g\)"),
        (sparse.eye(399), np.ones(400), "diffusion: has 399 rows, but needs 400"),
        (sparse.eye(400) * np.nan, np.ones(400), "diffusion: must hold real, finite numbers"),
        ([["x1"]] * 400, np.ones(400), "diffusion: has 400 entries.* sm.diagonal"),
        (0.1, np.ones(400), "diffusion: has 1 row, but needs 400.* sm.diagonal"),
        (sm.diagonal(1), np.ones((20, 20)), r"x0: .* give x0.ravel\(\)"),
        (sm.diagonal(1), np.append(np.ones(400), np.nan), "x0, entry 401: 'nan' is not a finite number"),
        (sm.diagonal(1), np.ones(2**20 + 1), "x0: has 1,048,577 entries"),
    ],
)
def test_bad_input_is_explained(diffusion, x0, message):
    with pytest.raises(sm.SDEMathError, match=message):
        sm.SDE(lambda x: -x, diffusion, x0)


def test_a_small_system_takes_the_same_forms():
    plain = sm.SDE(["-x1", "-x2"], [["x1/2", 0], [0, "x2/2"]], [1, 2])
    expected = sm.solve(plain, "rk-1.0", t1=1, dt=0.1, seed=1).x
    for entries in (["x1/2", "x2/2"], lambda x: x / 2, lambda x: np.array([float(one) / 2 for one in x])):
        for drift in (["-x1", "-x2"], lambda x: -x):
            sde = sm.SDE(drift, sm.diagonal(entries), [1, 2])
            assert_allclose(sm.solve(sde, "rk-1.0", t1=1, dt=0.1, seed=1).x, expected, rtol=1e-12)
            assert sm.noise_kind(sde) == "commutative"
    assert sm.SDE([0, 0], sparse.eye(2) * 3, [1, 2]) == sm.SDE([0, 0], [[3, 0], [0, 3]], [1, 2])


def test_a_failed_path_is_nan_from_there_on_wherever_it_ran():
    sde = sm.SDE(lambda x, t: np.sqrt(0.5 - t) + 0 * x, sm.diagonal(0.1), np.zeros(100))
    with ThreadPoolExecutor(1) as executor:
        for where in ({}, {"executor": executor}):
            solution = sm.solve(sde, "euler", t1=1, dt=0.25, seed=1, check=False, **where)
            assert np.isnan(solution.x[0]).all(axis=1).tolist() == [False] * 4 + [True]
            assert kinds(solution) == ["failed_paths"] and "np.maximum" in solution.warnings[0]


def test_beside_a_drift_of_formulas_a_diffusion_is_traced_whatever_its_size():
    n = 70
    sde = sm.SDE([f"-x{k + 1}" for k in range(n)], sm.diagonal(lambda x: x / 4), start(n))
    solution = sm.solve(sde, "euler", t1=0.4, dt=0.01, seed=1, check=False)
    assert sde.is_traced
    assert_allclose(solution.final[0], by_hand(np.negative, lambda x, dw: x / 4 * dw, start(n), 0.01, 40, n))


def test_a_large_drift_takes_correlated_noises():
    sde = sm.SDE(ring, np.ones((70, 2)) / 4, start(70), correlation=0.6)
    solution = sm.solve(sde, "euler", t1=0.4, dt=0.01, seed=1)
    assert_allclose(
        solution.final[0], by_hand(ring, lambda x, dw: (1.6 * dw[0] + 0.8 * dw[1]) / 4, start(70), 0.01, 40, 2)
    )
    assert not sde.is_traced and 0.4 < solution.error.path / true_error(sde, solution, 8) < 2.5
