"""The error of a sweep."""

import pytest

import sde_math as sm


@pytest.mark.slow
def test_it_does_not_depend_on_the_order_of_the_values_when_all_paths_of_one_fail():
    sde = sm.SDE("k*x^3 - x", 0.1, 2, {"k": 0})
    results = [sm.sweep(sde, {"k": k}, "euler", t1=1, dt=0.01, paths=20, seed=1) for k in ([0, 50], [50, 0])]
    assert results[0].error.path == results[1].error.path > 0
    assert all(result.warnings for result in results)
