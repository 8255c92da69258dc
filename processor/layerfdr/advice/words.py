"""What the terminal and the pages share: figures and tables as text. It holds users' text, unescaped."""

from typing import NamedTuple

from layerfdr.reporting.words import figure


class Table(NamedTuple):
    header: list[str]
    rows: list[list[str]]
    #: The columns that hold names. The others hold figures.
    names: tuple[int, ...] = (0,)


def count(number: float, one: str) -> str:
    return f"{number:,} {one}{'s' * (number != 1)}"


def percentage(share: float, signed: bool = False) -> str:
    """To three figures."""
    return amount(100 * share, signed) + "%"


def amount(number: float, signed: bool = False) -> str:
    text = f"{number:,.0f}".replace("-", "−") if 1000 <= abs(number) < 1e15 else figure(number + 0.0)
    return "+" * (signed and number > 0) + text


def budget_amount(number: float) -> str:
    """To the same place as the others in its column."""
    return f"{number:,.4f}" if number >= 0.0001 else "< 0.0001" if number > 0 else "0"


def level(value: float) -> str:
    return f"{value:.2g}"
