"""The lines that the benchmark prints, and their medians over several rounds."""

from dataclasses import dataclass, replace
from statistics import median


@dataclass(frozen=True)
class Line:
    """`least` and `most` are the targets for the value. `rate` is what a ratio was taken from."""

    what: str
    value: float
    unit: str
    rate: float | None = None
    least: float | None = None
    most: float | None = None

    def __str__(self):
        rate = f"{self.rate:,.0f} a second" if self.rate else ""
        value = f"{self.value:,.{2 if self.value < 100 else 0}f}"
        text = f"{self.what:44}{rate:>20}{value:>10} {self.unit}"
        if self.least or self.most:
            met = self.value >= self.least if self.least else self.value <= self.most
            text += f"  [{'met' if met else 'MISSED'}: {'≥' if self.least else '≤'} {self.least or self.most}]"
        return text


def print_rounds(measure, rounds):
    """A ratio compares two measurements of the same round, since a machine's speed drifts."""
    results = []
    for number in range(1, rounds + 1):
        print(f"\nRound {number} of {rounds}", flush=True)
        results.append([])
        for line in measure():
            print(line, flush=True)
            results[-1].append(line)
    if rounds > 1:
        print("\nMedians, and the range")
        for lines in zip(*results, strict=True):
            values = [line.value for line in lines]
            rate = median(line.rate for line in lines) if lines[0].rate else None
            middle = replace(lines[0], value=median(values), rate=rate)
            print(f"{middle}  ({min(values):,.2f} to {max(values):,.2f})")
