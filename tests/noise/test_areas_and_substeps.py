"""Sampled Lévy areas, and integrals joined from sub-steps."""

import re
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import TEST_SYSTEM, near, refused, rms, warning_of

import sde_math as sm
from sde_math.analysis.comparing import on_one_path
from sde_math.codegen.area_tails import tail_program
from sde_math.codegen.backends import NUMPY
from sde_math.noise.bridge import restriction
from sde_math.noise.integrals.families import families_up_to, rank
from sde_math.noise.integrals.joining import closure
from sde_math.noise.integrals.levy_areas import sampled_error

SAMPLED = {"areas": "sampled", "seed": 1}


def weight(j):
    return 0.5 / np.sqrt(4 * j**2 - 1)


def levy(m):
    """w, then twice the area of the first noise with the last, and −I_1 of the first and of the last."""
    unit = np.eye(m, dtype=int).tolist()
    area = [f"-x{m}", *[0] * (m - 2), "x1"]
    weighted = [[f"t*{entry}" for entry in row] for row in (unit[0], unit[-1])]
    return sm.SDE([0] * (m + 3), [*unit, area, *weighted], [0] * (m + 3))


@pytest.mark.parametrize(
    ("m", "p", "published"),
    [
        (2, 0, [0.21, 0.040, 0.0088, 0.0034, 0.0012]),
        (2, 8, [0.034, 0.021, 0.0086, 0.0044, 0.0018]),
        (5, 2, [0.13, 0.059, 0.018, 0.0077, 0.0030]),
    ],
)
def test_the_error_of_an_area_on_the_path_of_a_long_series(m, p, published):
    zeta = np.random.default_rng(1).standard_normal((1500, p + 1201, m))
    j = np.arange(p + 1, p + 1200, 2)
    b = weight(j)[:, None] * zeta[:, j - 1] - weight(j + 1)[:, None] * zeta[:, j + 1]
    whole = b.swapaxes(1, 2) @ zeta[:, j]
    rest = np.eye(m) / (8 * (2 * (p + 1201) + 1))  # which the series lacks, and the sample has
    whole += np.random.default_rng(2).standard_normal(whole.shape) @ np.sqrt(rest)
    z = np.linalg.solve(np.linalg.cholesky(b.swapaxes(1, 2) @ b + rest), whole)
    pairs = tuple((a, c) for a in range(m) for c in range(a + 1, m))
    true = np.array([whole[:, a, c] - whole[:, c, a] for a, c in pairs])
    for terms, expected in zip((0, 2, 8, 16, 32), published):
        inputs = np.concatenate([zeta[:, p : p + 2 * terms + 1 : 2], z], axis=1).reshape(len(z), -1).T
        error = np.sqrt(np.mean((NUMPY.evaluate(tail_program(m, p, terms, pairs), inputs)[: len(pairs)] - true) ** 2))
        assert error == pytest.approx(expected, rel=0.15)
        assert error == pytest.approx(sampled_error(m, p, terms) ** 0.5, rel=0.22)


@pytest.mark.parametrize("m", [2, 3])
def test_the_law_of_the_area(m):
    run = {"t1": 1, "dt": 1, "paths": 200_000, "area_terms": 8, "q": 0, "check": False}
    end = sm.solve(levy(m), **run, **SAMPLED).final
    area, length = end[:, m] / 2, end[:, 0] ** 2 + end[:, m - 1] ** 2
    assert near(area**2, 0.25)
    for half in (0.5, 1.5, 3.0):
        assert near(np.cos(2 * half * area), 1 / np.cosh(half))
        given = half / np.sinh(half) * np.exp(length / 2 * (1 - half / np.tanh(half)))  # Lévy's formula
        assert near((np.cos(2 * half * area) - given) * length, 0)
    # E[A · Δw₁ · ∫ t dw₂] = (∫ t·t dt − ∫ t²/2 dt) / 2
    assert near(area * end[:, 0] * end[:, m + 2], 1 / 12) and near(area * end[:, m - 1] * end[:, m + 1], -1 / 12)


def test_the_variance_is_exact_with_no_terms_at_all():
    end = sm.solve(levy(2), "milstein", t1=1, dt=1, paths=200_000, area_terms=0, check=False, **SAMPLED).final
    assert near(end[:, 2] ** 2, 1)


def test_the_path_depends_on_p_and_not_on_k_or_the_scheme():
    def end(scheme, p, terms):
        run = {"t1": 1, "dt": 0.25, "paths": 200, "q": {"00": p, "000": 1}, "area_terms": terms, "check": False}
        return sm.solve(levy(2), scheme, **run, **SAMPLED).final[:, :3]

    assert (
        rms(end("milstein", 2, 30) - end("ito-1.5", 2, 200))
        < 3e-3
        < 0.05
        < rms(end("milstein", 2, 30) - end("milstein", 3, 30))
    )
    assert_allclose(
        end("milstein", 2, 30)[:, :2], sm.solve(levy(2), "euler", t1=1, dt=0.25, paths=200, seed=1).final[:, :2]
    )


def test_compared_schemes_share_their_path():
    run = {"t1": 1, "dt": 1 / 32, "paths": 100, "area_terms": 20, **SAMPLED}
    problems = on_one_path([sm.Problem(levy(2), run | {"scheme": name}) for name in ("euler", "milstein", "ito-2.5")])
    _, low, high = (sm.solve(one.equation, **one.run).final[:, 2] for one in problems)
    assert np.abs(low - high).max() < 0.01


@pytest.mark.parametrize("scheme", ["milstein", "stratonovich-2.0", "implicit-1.5", "rk-1.5"])
def test_back_ends_workers_and_the_export_give_the_same(scheme):
    run = {"t1": 0.7, "dt": 0.25, "substeps": 3, "stop": "x2 < 0.2", **SAMPLED}
    whole = sm.solve(TEST_SYSTEM, scheme, **run, paths=2100, backend="numba", workers=2, check=False)
    again = sm.solve(TEST_SYSTEM, **whole.problem.run | {"paths": 40, "backend": "numpy"}, check=False)
    assert_allclose(again.x, whole.x[:40], atol=1e-13)
    assert "area_terms" in whole.problem.run


def test_functions_that_are_not_traced_take_both():
    def diffusion(x, t):
        return np.array([[0.5 * np.sin(float(x[0])), x[1]], [x[1], 0.5 * np.cos(x[0])]])

    sde, run = sm.SDE(lambda x, t: -5 * x, diffusion, [1, 1.5]), {"t1": 0.5, "dt": 0.125, "substeps": 2, **SAMPLED}
    own = sm.solve(sde, "rk-1.5", **run, paths=3)
    assert not sde.is_traced and "area_terms" in own.problem.run
    assert_allclose(own.x, sm.solve(TEST_SYSTEM, **own.problem.run).x, atol=1e-12)


@pytest.mark.parametrize(
    "more", [{"area_terms": 0}, {"area_terms": 0, "substeps": 4}, {"areas": "series", "substeps": 4}]
)
def test_the_estimate_knows_both(more):
    run = {"t1": 1, "dt": 1 / 16, "paths": 1000, "q": 1, **SAMPLED} | more
    solution = sm.solve(levy(2), "milstein", **run)
    area_error = 0.25 / 3 if run["areas"] == "series" else 0.139**2  # K = 0 at p = 1
    predicted = 2 * np.sqrt(area_error / 16 / run.get("substeps", 1))
    # Milstein also leaves out the I_1 of two variables.
    assert solution.error.path == pytest.approx(np.hypot(predicted, np.sqrt(2 / 3) / 16), rel=0.2)


@pytest.mark.slow
def test_advice_takes_sampled_areas_when_asked_and_meets_its_tolerance():
    assert "areas" not in sm.advise(TEST_SYSTEM, t1=1, tolerance=1e-2).settings
    assert "areas" not in sm.advise(sm.SDE("-x", "x", 1), t1=1, tolerance=1e-2, areas="sampled").settings
    advice = sm.advise(TEST_SYSTEM, t1=1, tolerance=1e-3, areas="sampled")
    assert "sampled" in str(advice)
    settings = dict(advice.settings)
    scheme, dt, run = settings.pop("scheme"), settings.pop("dt"), {"t1": 1, "paths": 1000, "seed": 5}
    measured = sm.convergence(TEST_SYSTEM, scheme, dts=[dt], **settings, **run).errors[scheme][0]
    assert 0.5e-3 < measured < 1e-3
    few = settings | {"area_terms": 0}
    of_k = rms(
        np.subtract(*(sm.solve(TEST_SYSTEM, scheme, dt=dt, **few | k, **run).final for k in ({}, {"area_terms": 99})))
    )
    assert measured < of_k < sm.convergence(TEST_SYSTEM, scheme, dts=[dt], **few, **run).errors[scheme][0] < of_k + 1e-3


def test_chens_identity_gives_the_integrals_of_a_smooth_path():
    """A polynomial path has no truncation error, on the step or on its thirds."""
    integrals = closure(tuple((f, i) for f in families_up_to(6) for i in product(range(2), repeat=len(f))))
    zeta = np.random.default_rng(1).standard_normal((3, 2))

    def of(normals):
        by_family = {
            f: sm.iterated_integrals(f, np.pad(normals, ((0, 1), (0, 0))), calculus="stratonovich")
            for f in families_up_to(6)
        }
        return np.array([by_family[family][indices] for family, indices in integrals])

    thirds = [of(restriction(k / 3, (k + 1) / 3, 3).T @ zeta)[:, None] for k in range(3)]
    joined = NUMPY.joined(integrals, thirds, samples=1)[:, 0]
    assert_allclose(joined / [3 ** (rank(family) / 2) for family, _ in integrals], of(zeta), atol=1e-13)


def test_sub_steps_are_on_the_path_of_the_short_step():
    run = {"t1": 1, "paths": 5, "seed": 1, "q": 2}
    fine, joined = sm.solve(levy(2), dt=1 / 24, **run), sm.solve(levy(2), dt=1 / 4, substeps=6, **run)
    assert_allclose(joined.x, fine.x[:, ::6], atol=1e-13)
    assert_allclose(joined.w, fine.w[:, ::6], atol=1e-13)
    assert_allclose(sm.solve(levy(2), dt=1 / 4, substeps=6, dw=np.diff(fine.w, axis=1), **run).x, joined.x, atol=1e-13)


@pytest.mark.slow
def test_the_highest_orders_show_on_non_commutative_noise():
    published = {"2.0": (2.08, 3.7e-4), "2.5": (2.61, 4.5e-5), "3.0": (3.08, 9.4e-6)}
    schemes = [f"{calculus}-{order}" for calculus in ("ito", "stratonovich") for order in published]
    run = {"t1": 1, "dts": [1 / 8, 1 / 16, 1 / 32, 1 / 64], "refinement": 4, "paths": 300, "seed": 1}
    study = sm.convergence(TEST_SYSTEM, schemes, **run, exact_integrals=True)
    for scheme in schemes:
        slope, last = published[scheme[-3:]]
        assert study.orders[scheme] == pytest.approx(slope, abs=0.12)
        assert study.errors[scheme][-1] == pytest.approx(last, rel=0.2)
    assert study.truncation_errors["ito-3.0"][-1] > 10 * study.errors["ito-3.0"][-1]
    assert "truncation would add" in str(study) and len(study.plot().axes[0].lines) > 2 * len(schemes)


@pytest.mark.slow
def test_a_limited_run_names_the_settings_that_free_it():
    run = {"t1": 1, "dt": 1 / 64, "paths": 64, "seed": 1}
    offer = warning_of(sm.estimate(TEST_SYSTEM, "ito-3.0", **run), "truncation", 'areas="sampled"')
    freed = sm.solve(
        TEST_SYSTEM, "ito-3.0", **run, areas="sampled", substeps=int(re.search(r"substeps=(\d+)", offer)[1])
    )
    assert freed.warnings == [] and freed.error.path < 2e-5


def test_what_does_not_go_together_is_refused():
    with refused("areas", "rtol"):
        sm.solve(TEST_SYSTEM, t1=1, dt=0.1, rtol=0.1, areas="sampled")
    with refused("dts", "multiple"):
        sm.convergence(TEST_SYSTEM, t1=1, dts=[1 / 3, 1 / 4], exact_integrals=True)
    with refused("dw", "(paths, 20, 2)"):
        sm.solve(TEST_SYSTEM, t1=1, dt=0.1, substeps=2, dw=np.zeros((1, 10, 2)))
