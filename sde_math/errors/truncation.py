"""The truncation of one run. Each family's q comes from the user, from the published rule, or from the error model."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sde_math.common.arrays import Integers
from sde_math.common.diagnostics import Diagnostic, warn
from sde_math.common.errors import SDEMathError
from sde_math.common.progress import report
from sde_math.common.wording import round_up, truncation_text
from sde_math.errors.error_model import ErrorModel, error_model, last_q
from sde_math.errors.frontier import Frontier, frontier
from sde_math.errors.pilot import pilot_of
from sde_math.errors.scenario import Scenario
from sde_math.noise.integrals.families import (
    LEVY,
    Family,
    NeededIntegrals,
    Truncation,
    by_name,
    highest_q,
    rank,
    read_q,
    truncated_families,
)
from sde_math.noise.integrals.levy_areas import MOST_TERMS, as_series, equivalent_q, highest_degree, terms_for
from sde_math.noise.integrals.plan import degrees_needed
from sde_math.noise.integrals.rule import least_constant, out_of_reach, rule
from sde_math.noise.legendre.reading import read_weights
from sde_math.problem.options import MOST_SUBSTEPS, Options, Truncating, setting
from sde_math.problem.run import Run
from sde_math.schemes.structure import noise_kind_of

AIM = 0.5
"""The mean-square truncation error, as a share of the scheme's own. The RMS error then grows by the factor 1.22."""
_HIGHEST_P = 4_000
# The reference seconds that "auto" may spend on truncation: for a whole path, and at least and at most for a step.
_CAP_PER_PATH, _LEAST_CAP, _MOST_CAP = 5e-3, 1e-6, 25e-6
_Q_WITHOUT_PILOT = 2
_LIMITING = 1.25  # a mean square, as a share of the scheme's own: the RMS error is 1.5 times the untruncated one
_COMFORTABLE_LEVY_Q = 2_000


def fixed_q(options: Truncating) -> Truncation:
    if isinstance(options.q, Mapping):
        return {read_weights(name): q for name, q in options.q.items()}
    return {} if options.q is None else dict.fromkeys(truncated_families(6), options.q)


class Truncated(NamedTuple):
    q: Truncation
    area_terms: int | None = None
    """K, if the areas are sampled. The q of family 00 is then p, the highest degree of all."""


def with_sampled_areas(truncation: Truncation, r: int, m: int, least_p: int = 0) -> Truncated:
    """Sampled areas that are as accurate as the given series."""
    p = max(highest_degree(truncation, r), least_p)
    return Truncated(truncation | {LEVY: p}, int(terms_for(m, p, truncation[LEVY])))


class TruncationChoice:
    """This base class stands for exact steps, which have no integrals to truncate."""

    @cached_property
    def chosen(self) -> Truncated:
        return Truncated({})

    @property
    def q(self) -> Truncation:
        return self.chosen.q

    @property
    def area_terms(self) -> int | None:
        """K, if the Lévy areas are sampled."""
        return self.chosen.area_terms

    def errors(self) -> tuple[float, float]:
        """The RMS errors at t1 that the model predicts for the scheme itself and for truncation. NaN is unknown."""
        return 0.0, 0.0

    def limitation(self) -> Diagnostic | None:
        """A warning if truncation keeps the scheme from showing its order."""
        return None

    def cheaper(self) -> Iterator[tuple[Options, str]]:
        """Options to try for a run that was refused, each with the sentence that offers them."""
        yield from ()

    def summary(self) -> tuple[str, list[str]]:
        """The text for the log: the words in front of dt, and any further lines."""
        return "Linear system: ", []


class SchemeTruncation(TruncationChoice):
    def __init__(self, run: Run, needed: NeededIntegrals) -> None:
        self.run, self.needed = run, needed
        self.free = [family for family in needed.truncated if family not in fixed_q(run.options)]
        """The families whose q the user has not given."""
        self.given_degree = None if run.options.noise is None else np.shape(run.options.noise)[2] - 1
        """The highest degree of ζ in the noise that the user gave."""
        self._is_sampled = run.options.areas == "sampled" and LEVY in needed.truncated

    @cached_property
    def scenario(self) -> Scenario:
        return Scenario.for_truncation(self.run)

    @cached_property
    def chosen(self) -> Truncated:
        return self._choose({})

    def _choose(self, proposed: Truncation) -> Truncated:
        """A `proposed` q replaces C's choice. Families that are exact, or that have no coefficient, get q = 0."""
        options, r, m = self.run.options, self.needed.r, self.needed.m
        given = fixed_q(options)
        chosen = {family: read_q(given[family], family) for family in self.needed.truncated if family in given}
        least_p = chosen.pop(LEVY, 0) if self._is_sampled else 0
        if least_p > _HIGHEST_P:
            raise SDEMathError(
                f"q: sampled areas need no long series. Leave out the q of family 00, which is {least_p:,}, "
                f"or use {_HIGHEST_P:,} or less."
            )
        if self._is_sampled and options.area_terms is not None:
            chosen[LEVY] = int(equivalent_q(m, max(highest_degree(chosen, r), least_p), options.area_terms))
        chosen = proposed | chosen
        if free := [family for family in self.needed.truncated if family not in chosen]:
            chosen = self._by_model(chosen) if options.c == "auto" else chosen | self._by_rule(free, options.c)
        result = Truncated({family: chosen.get(family, 0) for family in truncated_families(r)})
        if self._is_sampled:
            result = with_sampled_areas(result.q, r, m, least_p)
            result = result if options.area_terms is None else result._replace(area_terms=options.area_terms)
        most = self.given_degree
        if most is not None and (degrees := degrees_needed(self.needed.integrals, result.q)) > most + 1:
            raise SDEMathError(
                f"noise: has {most + 1} degrees, but this scheme and truncation need {degrees}. Give more, or lower q."
            )
        return result

    def _by_rule(self, families: list[Family], c: float) -> Truncation:
        """With sub-steps, the truncation error is that of the step dt/substeps."""
        run, r, chosen = self.run, self.run.scheme.r, Truncation()
        for family in families:
            chosen |= rule([family], r, run.grid.dt, c * run.substeps ** (rank(family) - 1))
            most = equivalent_q(run.equation.m, r // 2, MOST_TERMS - 1) if self._is_sampled else highest_q(LEVY)
            if family == LEVY and chosen[LEVY] > most:
                raise out_of_reach(LEVY, chosen[LEVY], int(most))
        return chosen

    def _by_model(self, fixed: Truncation) -> Truncation:
        dt, most = self.run.grid.dt, self.given_degree
        if (model := self._model()) is None:
            q = _Q_WITHOUT_PILOT if most is None else min(_Q_WITHOUT_PILOT, most)
            if self.scenario.system.smooth:  # otherwise the user is already told that no order is guaranteed
                sentence = f"The truncation could not be chosen, because the pilot run failed. So q = {q} is used."
                warn(sentence, "truncation")
            return dict.fromkeys(self.needed.truncated, q) | fixed
        choices = frontier(model, dt / self.run.substeps, fixed, most, sampled=self._is_sampled)
        # If the cost cap or a given q puts a floor under the error, the other families need not go far below it.
        floor = float(choices.errors[self._affordable(choices)].min())
        return choices.truncation(choices.first_within(max(AIM * model.own_error(dt), 1.02 * floor)) or 0)

    def _model(self) -> ErrorModel | None:
        report("Judging the truncation")
        return error_model(self.scenario, self.run.scheme.taylor)

    def _affordable(self, choices: Frontier) -> Integers:
        """The indices of the choices that "auto" may take."""
        pilot, grid = pilot_of(self.scenario), self.run.grid
        steps_that_matter = max(min(grid.steps, pilot.memory / grid.dt if pilot else math.inf), 1)
        return np.flatnonzero(choices.seconds <= min(max(_CAP_PER_PATH / steps_that_matter, _LEAST_CAP), _MOST_CAP))

    def _added(self, model: ErrorModel) -> float:
        return model.truncation_error(self.run.grid.dt / self.run.substeps, as_series(*self.chosen, self.needed.m))

    def errors(self) -> tuple[float, float]:
        if (model := error_model(self.scenario, self.run.scheme.taylor)) is None:
            return math.nan, math.nan
        return model.own_error(self.run.grid.dt) ** 0.5, self._added(model) ** 0.5 if self.scenario.smooth else math.nan

    def summary(self) -> tuple[str, list[str]]:
        label, options = self.run.scheme.label, self.run.options
        if not self.q:
            return f"{label}: ", []
        c = "C = auto" if options.c == "auto" else f"C = {options.c:g}"
        text = truncation_text(by_name(self.q), self.area_terms, self.run.substeps)
        line = f"Truncation for {noise_kind_of(self.run.system)} noise: {text}"
        return f"{label}: {c if options.q is None or self.free else 'fixed q'}, ", [line]

    def cheaper(self) -> Iterator[tuple[Options, str]]:
        options = self.run.options
        if options.c == "auto" or not self.free:
            return
        comfortable = {family: _COMFORTABLE_LEVY_Q if family == LEVY else last_q(family) // 2 for family in self.free}
        for qs in (comfortable, dict.fromkeys(self.free, 0)):
            if (c := round_up(least_constant(qs, self.needed.r, self.run.grid.dt))) > options.c:
                yield replace(options, c=c), f"C = {c:g} would work with this dt, and so would {setting('c', 'auto')}."

    def _is_all_given(self) -> bool:
        if self._is_sampled:  # the error of a sampled area is fixed by K, and not by its q
            return self.run.options.area_terms is not None and set(self.free) <= {LEVY}
        return not self.free

    def limitation(self) -> Diagnostic | None:
        """There is none if the user gave every q, or if the equation is not smooth, so that no order is promised."""
        run, dt, c = self.run, self.run.grid.dt, self.run.options.c
        if self._is_all_given() or not self.run.is_smooth or not (model := self._model()):
            return None
        own, added = model.own_error(dt), self._added(model)
        if added <= _LIMITING * own:
            return None
        suggestions: list[dict[str, Any]] = [] if c == "auto" else [{"c": "auto"}]
        suggestions += filter(None, [self._sampled_or_joined(model)])
        choices = frontier(model, dt / run.substeps, {}, sampled=False)
        if self.area_terms is None and (enough := choices.first_within(AIM * own)) is not None:
            larger = {family: max(q, self.q[family]) for family, q in choices.truncation(enough).items()}
            suggestions.append({"q": by_name(larger)})
        reason = "even with the largest q that an automatic C chooses" if c == "auto" else f"with C = {c:g}"
        alone = f"about {math.sqrt(own):.1e}" if own > model.rounding else "rounding only"
        return Diagnostic(
            f"Truncation limits the accuracy of {run.scheme.taylor.label} {reason}. The RMS error at t1 is about "
            f"{math.sqrt(own + added):.1e}, where the scheme alone would leave {alone}.",
            "truncation",
            error=math.sqrt(own + added),
            scheme_error=math.sqrt(own),
            suggestions=suggestions,
        )

    def _sampled_or_joined(self, model: ErrorModel) -> dict[str, Any] | None:
        """Suggest sampled areas, and the fewest sub-steps with which an automatic C would be enough."""
        run, options, dt, has_areas = self.run, self.run.options, self.run.grid.dt, LEVY in self.needed.truncated
        if options.c != "auto" or options.area_terms is not None or run.has_given_noise:
            return None
        fixed = {family: q for family, q in fixed_q(options).items() if family != LEVY}
        choices = frontier(model, dt / run.substeps, fixed, sampled=has_areas)
        within_cap = self._affordable(choices)
        best = choices.truncation(within_cap[choices.errors[within_cap].argmin()])
        for count in (run.substeps << doublings for doublings in range((MOST_SUBSTEPS // run.substeps).bit_length())):
            if model.truncation_error(dt / count, best) <= model.own_error(dt):
                areas = {"areas": "sampled"} if has_areas and options.areas == "series" else {}
                return areas | ({"substeps": count} if count > run.substeps else {})
        return None
