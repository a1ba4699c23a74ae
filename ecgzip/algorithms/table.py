"""Every algorithm, with the targets that it can promise and the keys that it takes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib import import_module
from typing import TYPE_CHECKING

from ecgzip.errors import UsageError

if TYPE_CHECKING:
    from ecgzip.algorithms.task import Task
    from ecgzip.payloads import Part

EFFORTS = ("fast", "default", "best")


@dataclass(frozen=True)
class Key:
    """A whole number, a real one, or one of some words."""

    kind: type[int] | type[float] | tuple[str, ...]
    low: float = 0
    high: float = 2**31
    default: float | str | None = None

    def parse(self, name: str, text: str) -> float | str:
        if isinstance(self.kind, tuple):
            if text not in self.kind:
                raise UsageError(f"{name}={text}: choose from {', '.join(self.kind)}")
            return text
        try:
            value = self.kind(text)
        except ValueError:
            value = math.nan
        if not self.low <= value <= self.high:
            number = "whole number" if self.kind is int else "number"
            raise UsageError(f"{name}={text}: give a {number} from {self.low:g} to {self.high:.0f}")
        return value


VERTEX_KEYS = {
    "time-bits": Key(int, 1, 24),  # 5, but no limit under pack=entropy
    "amplitude-bits": Key(int, 1, 32, 11),
    "pack": Key(("fixed", "entropy"), default="fixed"),
}


@dataclass(frozen=True)
class Algorithm:
    name: str
    summary: str
    function: str  # module:function, in this package
    targets: tuple[str, ...] = ()
    own_keys: Mapping[str, Key] = field(default_factory=dict)
    goal_key: str = ""  # a key that stands in place of a target
    epsilons: int = 0  # if the goal key is a tolerance: how many times that the error may be
    combines: bool = False  # its error targets can be given together
    vertices: bool = True  # the function takes a VertexTask and returns a Polyline
    baseline: bool = False  # only here because a paper compared itself with it
    most_threads: int | None = None  # if a block takes so much memory that fewer than usual may be at work

    @property
    def keys(self) -> Mapping[str, Key]:
        return {**self.own_keys, **(VERTEX_KEYS if self.vertices else {})}

    def run(self, task: "Task") -> list["Part"]:
        module, name = self.function.split(":")
        function = getattr(import_module(f"ecgzip.algorithms.{module}"), name)
        if not self.vertices:
            return function(task)
        from ecgzip.algorithms.polyline import encode_polylines

        return encode_polylines(function, task)


_MAX_ERROR = ("max-error",)
_EPSILON = {"epsilon": Key(int)}
_RADIUS = {"epsilon": Key(float)}
_STEP = Key(float, 0.125, 2**31)

_ROWS = [
    Algorithm("lossless", "the very same files back", "lossless:encode", vertices=False),
    Algorithm(
        "beat",
        "beat templates and a wavelet: the smallest lossy files",
        "beat:encode",
        ("max-error", "rms", "prd", "ratio"),
        combines=True,
        most_threads=2,
        vertices=False,
    ),
    Algorithm("sapa1", "scan-along, sideline criterion", "sapa:sideline", _MAX_ERROR, _EPSILON, "epsilon", 2),
    Algorithm("sapa2", "scan-along, centerline criterion", "sapa:centerline", _MAX_ERROR, _EPSILON, "epsilon", 1),
    Algorithm("sapa3", "scan-along to the farthest valid sample", "sapa:farthest", _MAX_ERROR, _EPSILON, "epsilon", 1),
    Algorithm("peak", "scan-along that keeps every peak exactly", "peak:vertices", _MAX_ERROR, {"noise": Key(int)}),
    Algorithm(
        "lookahead",
        "optimal vertices for each R-R interval",
        "lookahead:vertices",
        ("prd", "ratio"),
        {"perpendicular-prd": Key(float, 0, 1000), "distance": Key(("vertical", "perpendicular"))},
        "perpendicular-prd",
    ),
    Algorithm("tp", "turning point", "turning_point:original", own_keys={"factor": Key(int, 2, 1024, 2)}),
    Algorithm("etp", "enhanced turning point", "turning_point:enhanced", own_keys={"factor": Key(int, 2, 1024, 8)}),
    Algorithm(
        "spline",
        "cubic B-splines with multiple knots",
        "spline:encode",
        ("max-error", "prd"),
        {"coefficients": Key(int, 2, 1000), "step": _STEP},
        "coefficients",
        vertices=False,
    ),
    Algorithm("rmpp", "cones round circles", "rmpp:last_valid", (), _RADIUS, "epsilon", baseline=True),
    Algorithm("rmpp-ls", "the same, longest segments", "rmpp:longest", (), _RADIUS, "epsilon", baseline=True),
    Algorithm("tomek", "vertices off the curve", "tomek:vertices", _MAX_ERROR, baseline=True),
    Algorithm("aztec", "plateaus and slopes", "aztec:vertices", (), _EPSILON, "epsilon", baseline=True),
    Algorithm(
        "curvature",
        "curvature, sequential and optimal vertices in turn",
        "curvature:vertices",
        own_keys={"curvature": Key(float, default=0.05), "distance": Key(float, default=0.01)},
        baseline=True,
    ),
    Algorithm(
        "dlt",
        "discrete Legendre transform",
        "dlt:encode",
        own_keys={"coefficients": Key(int, 1, 128, 20), "step": _STEP},
        vertices=False,
        baseline=True,
    ),
]
ALGORITHMS = {row.name: row for row in _ROWS}
