"""A run with its own x0, parameters or Wiener increments."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import TEST_SYSTEM, near, refused, warning_of

import sde_math as sm
from sde_math.errors.pilot import pilot_of
from sde_math.schemes.operators import Operators

MODEL = sm.SDE(
    ["-k*x1^p", "g*x1 - x2"], [["s*sin(x1)", "x2"], [0, "s"]], ["g", 0], {"k": 2, "p": 3, "s": 0.5, "g": "k/2"}
)
RUN = {"scheme": "ito-2.0", "t1": 0.5, "dt": 0.05, "seed": 1, "paths": 40}


def test_other_values_give_the_run_of_that_equation_and_derive_nothing_again(monkeypatch):
    expected = sm.solve(MODEL.with_parameters({"k": 3}), **RUN), sm.solve(MODEL.changed(x0=[0, 2]), **RUN)
    sm.solve(MODEL, **RUN)
    sm.solve(MODEL, **RUN, parameters={"k": 1})
    monkeypatch.setattr(Operators, "spend", lambda *_: pytest.fail("something was derived"))
    for changes, alike in zip(({"parameters": {"k": 3}}, {"x0": [0, 2]}), expected):
        solution = sm.solve(MODEL, **RUN, **changes)
        assert_allclose(solution.x, alike.x, atol=1e-13)
        assert solution.problem == alike.problem
    assert sm.solve(MODEL.changed(x0=[0.5, 0.5]), **RUN).x[0, 0].tolist() == [0.5, 0.5]


@pytest.mark.parametrize(("backend", "paths"), [("numpy", 3), ("numpy", 5000), ("numba", 5000)])
def test_each_path_may_have_its_own(backend, paths):
    rng, run = (
        np.random.default_rng(1),
        RUN | {"q": 1, "paths": paths, "backend": backend, "workers": 2, "check": paths < 10},
    )
    x0, k = rng.uniform(-1, 1, (paths, 2)), rng.uniform(1, 2, paths)
    for changes in ({"x0": x0}, {}):
        together = sm.solve(MODEL, **run, **changes, parameters={"k": k, "p": 3})
        alone = MODEL.with_parameters({"k": k[-1]}, **{name: value[-1] for name, value in changes.items()})
        assert_allclose(together.final[-1], sm.solve(alone, **run).final[-1], atol=1e-13)
    assert together.mean[0, 0] == pytest.approx(k.mean() / 2)


def test_an_assigned_x0_is_both_run_and_exported_and_leaves_earlier_results_alone():
    sde = sm.SDE("-x", 1, 1)
    before = sm.solve(sde, t1=1, dt=0.5)
    sde.x0 = np.array([7.0])
    after = sm.solve(sde, t1=1, dt=0.5)
    assert after.x[0, 0] == 7 and "x0 = [7]" in after.problem.to_toml() and "x0 = [1]" in before.problem.to_toml()


@pytest.mark.parametrize("correlation", [None, -0.8])
def test_the_wiener_path_comes_back_and_can_be_given(correlation):
    sde, run = (
        TEST_SYSTEM.changed(correlation=correlation),
        {"scheme": "ito-1.5", "t1": 1, "dt": 0.3, "q": 3, "seed": 1},
    )
    solution = sm.solve(sde, **run, paths=20)
    assert_allclose(sm.solve(sde, **run, dw=np.diff(solution.w, axis=1)).x, solution.x, atol=1e-13)
    plain = sm.solve(
        sm.SDE([0, 0], np.eye(2), [0, 0], correlation=correlation), t1=1, dt=0.3, seed=1, paths=20, save_every=3
    )
    assert_allclose(plain.w, plain.x, atol=1e-14)
    assert_allclose(plain.w, solution.w[:, [0, 3, 4]], atol=1e-14)


def test_a_linear_system_has_the_wiener_path_that_drives_it():
    system, run = sm.LinearSDE([[0, 1], [0, 0]], [0, 1], [0, 0]), {"t1": 2, "dt": 0.7, "seed": 1}
    solution = sm.solve(system, **run, paths=50)
    assert_allclose(solution.w[..., 0], solution.x[..., 1], atol=1e-7)
    dw = np.random.default_rng(1).standard_normal((20_000, 1, 1)) * 2**0.5
    final = sm.solve(sm.LinearSDE([[-1]], [1], [0]), t1=2, dt=2, dw=dw).final
    assert near(final * dw[:, 0], 1 - np.exp(-2)) and near(final**2, (1 - np.exp(-4)) / 2)


def test_increments_and_normals_given_for_each_other_are_noticed():
    normals, run = np.random.default_rng(1).standard_normal((1, 100, 1, 1)), {"t1": 1, "dt": 0.01}
    sde = sm.SDE("-x", 1, 0)
    warning_of(
        sm.solve(sde, "euler", **run, noise=normals / 10), "noise_scale", "dw=", spread=pytest.approx(0.1, rel=0.2)
    )
    warning_of(sm.solve(sde, "euler", **run, dw=normals[:, :, 0]), "noise_scale", spread=pytest.approx(10, rel=0.2))
    assert (
        sm.solve(sde, "euler", **run, noise=normals).warnings
        == sm.solve(sde, "euler", **run, noise=0 * normals).warnings
        == []
    )
    with refused("noise", "dw="):
        sm.solve(sde, **run, noise=normals[:, :, 0])
    with refused("dW", "Did you mean 'dw'?"):
        sm.solve(sde, **run, dW=normals)


@pytest.mark.parametrize(
    ("changes", "fragments"),
    [
        ({"parameters": {"kk": 1}}, ("parameters", "'k'")),
        ({"parameters": {"k": [1, 2]}}, ("paths", "parameters, k holds 2")),
        ({"parameters": {"k": [[1]]}}, ("parameters, k", "shape")),
        ({"x0": [1, 2, 3]}, ("x0", "needs 2")),
        ({"x0": np.ones((40, 3))}, ("x0", "(paths, 2)")),
        ({"dw": np.ones((40, 9, 2))}, ("dw", "(paths, 10, 2)")),
    ],
)
def test_values_that_do_not_fit_are_refused(changes, fragments):
    with refused(*fragments):
        sm.solve(MODEL, **RUN | changes)


def test_short_runs_from_nearby_starts_share_a_pilot_whatever_ran_before():
    def solve(x0, t0=0.0):
        return sm.solve(TEST_SYSTEM, t0=t0, t1=t0 + 0.05, dt=0.01, paths=10, seed=1, x0=x0)

    own = solve(None)
    pilots = pilot_of.cache_info().misses
    near = [solve([1.1, 1.4]), solve([0.9, 1.7], t0=3.3), solve(np.tile([1.0, 1.6], (10, 1)))]
    assert pilot_of.cache_info().misses == pilots and all(one.truncation == own.truncation for one in near)
    far = sm.solve(TEST_SYSTEM.changed(x0=[0.1, 0.01]), t1=0.05, dt=0.01, paths=10, seed=1)
    assert solve([0.1, 0.01]).truncation == far.truncation != own.truncation
