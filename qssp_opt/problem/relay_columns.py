"""Turn what a caller says of relays into an instance's columns."""

from typing import Any

import numpy as np

from qssp_opt.files import limits
from qssp_opt.files.errors import quote
from qssp_opt.problem import labels
from qssp_opt.problem import validation as valid
from qssp_opt.problem.arrays import Bools, Ints
from qssp_opt.problem.routes import DIRECT

NO_RELAYS: dict[str, Any] = dict.fromkeys(("relays", "link_relay", "link_flipped"))


def relay_columns(
    link_relay: Any, relays: Any, ids: tuple[str, ...], source: Ints, flipped: Bools
) -> dict[str, Any]:
    """`flipped` marks links whose stations were given the other way round than their pair's."""
    if link_relay is None:
        return NO_RELAYS
    if valid.is_list(link_relay) and not isinstance(link_relay, np.ndarray):
        link_relay = [DIRECT if relay is None else relay for relay in link_relay]
    relay = valid.positions(link_relay, source.shape, len(ids), "links", "relay", least=DIRECT)
    if (direct := relay == DIRECT).all():
        return NO_RELAYS
    fix = "split the instance"
    limits.at_most(len(ids), limits.SATELLITES_WITH_RELAYS, "satellites, with relays", fix)
    valid.refuse(
        relay == source,
        lambda at: f"links[{at}]: {quote(ids[relay[at]])} is its own relay; name another, or none",
    )
    mirrors = labels.of_nodes(relays, ids, "relays")
    return {
        "relays": valid.capacities(mirrors, len(ids), "satellites", "max_relays"),
        "link_relay": relay,
        "link_flipped": flipped & ~direct,
    }
