"""The test system in Diffrax and in sdeint."""

from collections.abc import Callable
from typing import Any

import numpy as np

X0 = (1.0, 1.5)


DIFFRAX_SOLVERS = ("Euler", "Heun", "Midpoint", "EulerHeun", "GeneralShARK", "SPaRK")
"""Those that converge for non-commutative noise. All but Euler solve the Stratonovich form."""
_WITH_SPACE_TIME_AREA = ("GeneralShARK", "SPaRK")


def _diffrax() -> tuple[Any, Any, Any]:
    import diffrax
    import jax

    jax.config.update("jax_enable_x64", True)
    return diffrax, jax, jax.numpy


def _end_of_path(solver: str, steps: int, wiener: Any) -> Any:
    diffrax, _, jnp = _diffrax()

    def diffusion(t: Any, x: Any, args: Any) -> Any:
        return jnp.array([[0.5 * jnp.sin(x[0]), x[1]], [x[1], 0.5 * jnp.cos(x[0])]])

    def drift(t: Any, x: Any, args: Any) -> Any:
        if solver == "Euler":
            return -5 * x
        sine, cosine = jnp.sin(x[0]), jnp.cos(x[0])
        return -5 * x - 0.5 * jnp.array([0.25 * sine * cosine + 0.5 * cosine, x[1] - 0.5 * x[1] * sine])

    terms = diffrax.MultiTerm(diffrax.ODETerm(drift), diffrax.ControlTerm(diffusion, wiener))
    method, adjoint = getattr(diffrax, solver)(), diffrax.ForwardMode()
    return diffrax.diffeqsolve(
        terms, method, 0.0, 1.0, 1 / steps, jnp.array(X0), adjoint=adjoint, max_steps=steps + 2
    ).ys[-1]


def diffrax_run(solver: str, steps: int, paths: int) -> Callable[[], Any]:
    """A function that returns the ends of all paths, in float64, by jit and vmap."""
    diffrax, jax, _ = _diffrax()
    area = diffrax.SpaceTimeLevyArea if solver in _WITH_SPACE_TIME_AREA else diffrax.BrownianIncrement
    run = jax.jit(jax.vmap(lambda key: _end_of_path(solver, steps, diffrax.UnsafeBrownianPath((2,), key, area))))
    keys = jax.random.split(jax.random.key(1), paths)
    return lambda: run(keys).block_until_ready()


def diffrax_on_noise(solver: str, zeta: Any) -> Any:
    """The ends of the paths given by ζ, so that the solver's error can be measured."""
    diffrax, jax, jnp = _diffrax()
    steps = zeta.shape[1]

    class GivenPath(diffrax.AbstractPath):
        zeta: Any
        t0 = property(lambda self: 0.0)
        t1 = property(lambda self: 1.0)

        def evaluate(self, t0: Any, t1: Any = None, left: bool = True, use_levy: bool = False) -> Any:
            step = self.zeta[jnp.round(t0 * steps).astype(int)] / steps**0.5
            return diffrax.SpaceTimeLevyArea(t1 - t0, step[0], -step[1] / 12**0.5) if use_levy else step[0]

    return np.asarray(jax.jit(jax.vmap(lambda one: _end_of_path(solver, steps, GivenPath(one))))(zeta[:, :, :2]))


def _sdeint(steps: int, **noise: Any) -> Any:
    import sdeint

    def drift(x: Any, t: float) -> Any:
        return -5 * x

    def diffusion(x: Any, t: float) -> Any:
        return np.array([[0.5 * np.sin(x[0]), x[1]], [x[1], 0.5 * np.cos(x[0])]])

    return sdeint.itoSRI2(drift, diffusion, np.array(X0), np.linspace(0, 1, steps + 1), **noise)[-1]


def sdeint_run(steps: int) -> Callable[[], Any]:
    """One path by itoSRI2, whose Lévy areas take five terms by default."""
    return lambda: _sdeint(steps)


def sdeint_on_noise(zeta: Any) -> Any:
    """The ends of the paths given by ζ. Its own five Fourier terms take ten normals, so it gets ten degrees."""
    import sde_math as sm  # not above, where it would count towards Diffrax's start

    steps = zeta.shape[1]
    integrals = sm.iterated_integrals("00", zeta, 1 / steps, q=10)
    return np.array([_sdeint(steps, dW=one[:, 0] / steps**0.5, I=own) for one, own in zip(zeta, integrals)])
