"""One number for the way that a link takes through the sky."""

from dataclasses import dataclass

import numpy as np

from qssp_opt.problem.arrays import Bools, Ints

DIRECT = -1  # in place of a relay


@dataclass(frozen=True)
class Routes:
    """A route is a source, perhaps a relay, and which of the pair's stations the relay serves.

    That is the second, unless the route is *flipped*. Routes ascend with their source, and in a
    network without relays a route's number is its satellite's.
    """

    each: int = 1  # routes of one source

    @classmethod
    def among(cls, satellites: int, relayed: bool) -> "Routes":
        return cls(1 + 2 * satellites * relayed)

    @property
    def relayed(self) -> bool:
        return self.each > 1

    def numbers(self, satellite: Ints, relay: Ints | None, flipped: Bools | None) -> Ints:
        if not self.relayed:
            return satellite
        direct: Ints = satellite.astype(np.int64) * self.each
        if relay is None or flipped is None:
            return direct
        return direct + np.where(relay == DIRECT, 0, 1 + 2 * relay + flipped)

    def satellite(self, numbers: Ints) -> Ints:
        return numbers // self.each if self.relayed else numbers

    def relay(self, numbers: Ints) -> Ints:
        return (numbers % self.each - 1) >> 1

    def flipped(self, numbers: Ints) -> Bools:
        hop = numbers % self.each
        flipped: Bools = (hop > 0) & (hop & 1 == 0)
        return flipped


def in_route_order(ends: Ints, flipped: Bools | None) -> Ints:
    """Rows of a pair's stations, as the source's and then the relay's."""
    return ends if flipped is None else np.where(flipped[:, None], ends[:, ::-1], ends)
