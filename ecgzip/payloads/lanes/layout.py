"""How a channel is cut into stretches, and those into strands."""

from typing import NamedTuple

LANES, MOST_LANES, MOST_STRANDS, LONGEST_STRAND = 16, 32, 16, 1 << 15  # as in numbers.pxd


class Layout(NamedTuple):
    samples: int  # of a channel
    stretches: int
    strands: int  # of each stretch

    @property
    def all_strands(self) -> int:
        return self.stretches * self.strands

    @property
    def length(self) -> int:
        """Of a strand. The last ones are padded to it."""
        return -(-self.samples // self.all_strands)

    @property
    def span(self) -> int:
        """The samples of a stretch."""
        return self.length * self.strands

    def start_of(self, stretch: int) -> int:
        return min(stretch * self.span, self.samples)

    def covering(self, start: int, stop: int) -> range:
        """The stretches that hold these samples."""
        return range(start // self.span, -(-stop // self.span))
