"""How much work each --effort spends on a block."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Effort:
    classes: int = 0  # of beats; 0 for no templates and no guide
    history: int = 1  # windows of a channel's own past
    references: int = 1  # earlier channels that it draws on
    reference_history: int = 1  # windows of each of those; above 1, also of its template
    sets: int = 1  # of coefficients, for quiet and for busy stretches
    rows: int  # samples that a fit looks at
    rounds: int = 0  # of fitting again, with the scales that a trial pass gave
    trial_every: int = 1  # a trial pass predicts one stretch in so many


_LONG = {
    "fast": Effort(rows=4096),
    "default": Effort(classes=3, history=4, references=3, sets=3, rows=1 << 13, rounds=1, trial_every=8),
    "best": Effort(classes=12, history=8, references=7, reference_history=2, sets=8, rows=1 << 18, rounds=3),
}
# Short channels cannot pay for many coefficients, and are many to a database.
_SHORT = {
    "fast": Effort(rows=1024),
    "default": Effort(classes=1, history=2, references=3, rows=1536),
    "best": Effort(classes=3, history=3, references=11, sets=3, rows=1 << 15, rounds=2),
}
# On a short 12-lead record, templates would save 4% for half as much time again: the other leads tell most of it.
_SHORT_WITH_MANY_LEADS = _SHORT | {"default": Effort(references=2, rows=512)}

_SHORT_SAMPLES = 20_000  # so a resting ECG of ten seconds is short at any usual rate
_MANY_LEADS = 8  # the independent ones of a 12-lead ECG


def effort_for(name: str, samples: int, channels: int) -> Effort:
    if samples >= _SHORT_SAMPLES:
        return _LONG[name]
    return (_SHORT_WITH_MANY_LEADS if channels >= _MANY_LEADS else _SHORT)[name]
