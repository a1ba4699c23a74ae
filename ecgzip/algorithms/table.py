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
    "time-bits": Key(int, low=1, high=24),  # 5, but no limit under pack=entropy
    "amplitude-bits": Key(int, low=1, high=32, default=11),
    "pack": Key(("fixed", "entropy"), default="fixed"),
}


@dataclass(frozen=True, kw_only=True)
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
        from ecgzip.algorithms.papers.polyline import encode_polylines

        return encode_polylines(function, task)


_MAX_ERROR = ("max-error",)
_EPSILON = {"epsilon": Key(int)}
_RADIUS = {"epsilon": Key(float)}
_STEP = Key(float, low=0.125)

_ROWS = [
    Algorithm(name="lossless", summary="the very same files back", function="lossless.encoder:encode", vertices=False),
    Algorithm(
        name="beat",
        summary="beat templates and a wavelet: the smallest lossy files",
        function="beat.encoder:encode",
        targets=("max-error", "rms", "prd", "ratio"),
        combines=True,
        most_threads=2,
        vertices=False,
    ),
    Algorithm(
        name="sapa1",
        summary="scan-along, sideline criterion",
        function="papers.sapa:sideline",
        targets=_MAX_ERROR,
        own_keys=_EPSILON,
        goal_key="epsilon",
        epsilons=2,
    ),
    Algorithm(
        name="sapa2",
        summary="scan-along, centerline criterion",
        function="papers.sapa:centerline",
        targets=_MAX_ERROR,
        own_keys=_EPSILON,
        goal_key="epsilon",
        epsilons=1,
    ),
    Algorithm(
        name="sapa3",
        summary="scan-along to the farthest valid sample",
        function="papers.sapa:farthest",
        targets=_MAX_ERROR,
        own_keys=_EPSILON,
        goal_key="epsilon",
        epsilons=1,
    ),
    Algorithm(
        name="peak",
        summary="scan-along that keeps every peak exactly",
        function="papers.peak:vertices",
        targets=_MAX_ERROR,
        own_keys={"noise": Key(int)},
    ),
    Algorithm(
        name="lookahead",
        summary="optimal vertices for each R-R interval",
        function="papers.lookahead.intervals:vertices",
        targets=("prd", "ratio"),
        own_keys={"perpendicular-prd": Key(float, high=1000), "distance": Key(("vertical", "perpendicular"))},
        goal_key="perpendicular-prd",
    ),
    Algorithm(
        name="tp",
        summary="turning point",
        function="papers.turning_point:original",
        own_keys={"factor": Key(int, low=2, high=1024, default=2)},
    ),
    Algorithm(
        name="etp",
        summary="enhanced turning point",
        function="papers.turning_point:enhanced",
        own_keys={"factor": Key(int, low=2, high=1024, default=8)},
    ),
    Algorithm(
        name="spline",
        summary="cubic B-splines with multiple knots",
        function="papers.spline.encoder:encode",
        targets=("max-error", "prd"),
        own_keys={"coefficients": Key(int, low=2, high=1000), "step": _STEP},
        goal_key="coefficients",
        vertices=False,
    ),
    Algorithm(
        name="rmpp",
        summary="cones round circles",
        function="baselines.rmpp:last_valid",
        own_keys=_RADIUS,
        goal_key="epsilon",
        baseline=True,
    ),
    Algorithm(
        name="rmpp-ls",
        summary="the same, longest segments",
        function="baselines.rmpp:longest",
        own_keys=_RADIUS,
        goal_key="epsilon",
        baseline=True,
    ),
    Algorithm(
        name="tomek",
        summary="vertices off the curve",
        function="baselines.tomek:vertices",
        targets=_MAX_ERROR,
        baseline=True,
    ),
    Algorithm(
        name="aztec",
        summary="plateaus and slopes",
        function="baselines.aztec:vertices",
        own_keys=_EPSILON,
        goal_key="epsilon",
        baseline=True,
    ),
    Algorithm(
        name="curvature",
        summary="curvature, sequential and optimal vertices in turn",
        function="baselines.curvature:vertices",
        own_keys={"curvature": Key(float, default=0.05), "distance": Key(float, default=0.01)},
        baseline=True,
    ),
    Algorithm(
        name="dlt",
        summary="discrete Legendre transform",
        function="baselines.dlt:encode",
        own_keys={"coefficients": Key(int, low=1, high=128, default=20), "step": _STEP},
        vertices=False,
        baseline=True,
    ),
]
ALGORITHMS = {row.name: row for row in _ROWS}
