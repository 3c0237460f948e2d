"""Advice in a draft, which lasts only as long as the problem that it was made for."""

import hashlib
import json

from sde_math.accuracy.advice import Advice
from sde_math.gui.models.draft import Draft
from sde_math.problem.readers import q_to_text

_BEARING_ON_ADVICE = ("schemes", "dt", "c", "t0", "t1", "n", "m", "variables", "calculus")
LAPSED = "The problem has changed since the scheme and step were chosen for it, so their error is no longer assured."


def _subject(draft: Draft) -> str:
    state = draft.state()
    subject = [[draft[name] for name in _BEARING_ON_ADVICE], state["cells"], state["parameters"]]
    return hashlib.sha256(json.dumps(subject, sort_keys=True).encode()).hexdigest()[:16]


def adopt_advice(draft: Draft, advice: Advice) -> None:
    dt = advice.settings["dt"]
    span = f"{dt * advice.steps:.12g}"
    q = q_to_text(advice.settings.get("q", ""))
    draft.update(
        schemes=advice.settings["scheme"], dt=f"{span}/{advice.steps}", c="auto", compare="", q=q, advised_for=""
    )
    draft.update(advised_q=q, advised_dt=draft["dt"], advised_for=_subject(draft))


def drop_stale_advice(draft: Draft) -> None:
    """The advised q suits one equation, interval, scheme and step only, and would silence C."""
    if draft["advised_for"] and draft["advised_for"] != _subject(draft):
        draft.update(advised_for="", q="" if draft["q"] == draft["advised_q"] else draft["q"])


def has_lapsed_advice(draft: Draft) -> bool:
    """Whether the step is still that of advice which no longer holds."""
    return not draft["advised_for"] and draft["dt"] == draft["advised_dt"] != ""
