"""Short summaries, and small HTML tables for Jupyter."""

from collections.abc import Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING, Any

from qssp_opt.files.errors import printable

if TYPE_CHECKING:
    from qssp_opt.problem.instance import Instance

SHOWN_ROWS = 5


def sizes_of(instance: "Instance") -> str:
    relayed = 0 if instance.link_relay is None else int((instance.link_relay >= 0).sum())
    return (
        f"{len(instance.satellites):,} satellites, {len(instance.stations):,} stations, "
        f"{len(instance.pairs):,} pairs, {len(instance.weight):,} links"
    ) + f" ({relayed:,} relayed)" * bool(relayed)


def routes_kept(count: object) -> str:
    """What an optimum with relays is an optimum of, where only some routes were kept."""
    kept = f"each pair's {count:,} best relayed routes" if isinstance(count, int) else ""
    return kept and f"bounds and optima are over the direct links and {kept}"


def routes_note(instance: "Instance") -> str:
    network = instance.meta.get("network")
    is_built = instance.relays is not None and isinstance(network, Mapping)
    return routes_kept(network.get("relay_routes")) if is_built and network else ""


def as_html(title: str, columns: Mapping[str, Sequence[Any]], total: int = 0) -> str:
    """`total` is how many rows there are, where the columns hold only the first few."""
    rows = list(zip(*columns.values(), strict=True))
    lines = [_line("th", list(columns)), *(_line("td", row) for row in rows)]
    table = f"<table>{''.join(lines)}</table>" if rows else ""
    more = f"<p>and {total - len(rows):,} more</p>" if total > len(rows) else ""
    return f"<div><p><b>{_text(title)}</b></p>{table}{more}</div>"


def figure(value: float, digits: int = 6) -> str:
    return f"{value:,.0f}" if 1e5 <= abs(value) < 1e15 else f"{value:,.{digits}g}"


def _line(tag: str, cells: Sequence[Any]) -> str:
    return "<tr>" + "".join(f"<{tag}>{_text(cell)}</{tag}>" for cell in cells) + "</tr>"


def _text(cell: object) -> str:
    cell = "" if cell is None else cell
    text = escape(printable(figure(cell) if isinstance(cell, float) else str(cell)))
    return text.replace("$", "<span>$</span>")  # or Jupyter would typeset what lies between two
