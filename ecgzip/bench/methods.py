"""Which runs a benchmark makes: each algorithm with the targets that it can promise."""

from collections.abc import Mapping, Sequence
from typing import cast

from ecgzip.algorithms.table import ALGORITHMS
from ecgzip.codec.options import Options, make_plan, parse_keys
from ecgzip.model.units import number_text

Targets = Mapping[str, Sequence[str | float]]  # max_error, rms, prd and ratio: the values to try

# What a picture shows when it is given nothing else.
_SHOWN = ("beat", "spline", "lookahead", "sapa2:pack=entropy", "sapa2")
_SWEEPS: Targets = {"max_error": ("15uV", "25uV", "50uV", "100uV", "200uV"), "prd": (2, 3.5, 6, 10, 18)}


def expand(algorithms: Sequence[str], targets: Targets, effort: str | None, sweep: bool = False) -> dict[str, Options]:
    """The runs by name. Single values combine where the algorithm allows it; each value of a list is a run.

    An algorithm that needs a target, and can promise none of those given, gets no run; `left_out` names it.
    Raises UsageError if none of the algorithms can promise one of the targets.
    """
    targets = {name: values for name, values in targets.items() if values}
    algorithms = algorithms or (["beat"] if targets else _SHOWN if sweep else ["lossless"])
    runs: list[dict[str, object]] = []
    unused = dict(targets)
    for text in algorithms:
        if _missing_goals(text, targets):
            continue
        row = ALGORITHMS.get(text.partition(":")[0])
        free = row and not (row.goal_key and f"{row.goal_key}=" in text)
        able = [target.replace("-", "_") for target in row.targets] if row and free else []
        goals = {name: targets[name] for name in able if name in targets}
        if sweep and not targets and able:
            goals = {name: _SWEEPS[name] for name in able if name in _SWEEPS}
        unused = {name: values for name, values in unused.items() if name not in goals}
        single = [{name: value} for name, values in goals.items() for value in values]
        if not single or (row and row.combines and len(single) == len(goals) and "ratio" not in goals):
            single = [{name: values[0] for name, values in goals.items()}]
        runs += [{"algorithm": text, **goal} for goal in single]
    for name, values in unused.items():  # the plan's error names the algorithms that can
        make_plan(cast(Options, {"algorithm": algorithms[0], name: values[0]}))
    methods = {}
    for run in runs:
        make_plan(options := cast(Options, {**run, "effort": effort}))
        methods[_name(options)] = options
    return methods


def left_out(algorithms: Sequence[str], targets: Targets) -> list[str]:
    """Return a note for each algorithm to which `expand` gives no run."""
    return [
        f"{text} is left out, because it needs {' or '.join(goals)}"
        for text in dict.fromkeys(algorithms)
        if (goals := _missing_goals(text, targets))
    ]


def _missing_goals(text: str, targets: Targets) -> list[str]:
    """If targets are given and the algorithm cannot run with any of them, return the options that it could run with."""
    name, _, keys = text.partition(":")
    given = {target.replace("_", "-") for target, values in targets.items() if values}
    row = ALGORITHMS.get(name)
    if not row or not given or given.intersection(row.targets):
        return []
    settings, _ = parse_keys(row, keys)  # a wrong key is an error even if the algorithm is left out
    if settings.get(row.goal_key) is not None:
        return []
    return [f"--{target}" for target in row.targets] + ([f"-a {name}:{row.goal_key}=N"] if row.goal_key else [])


def _name(options: Options) -> str:
    words = [str(options["algorithm"])]
    for name, value in options.items():
        if name != "algorithm" and value is not None:
            words.append(f"--{name.replace('_', '-')} {number_text(value) if isinstance(value, float) else value}")
    return " ".join(words)
