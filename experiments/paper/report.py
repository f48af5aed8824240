"""What the studies share: their command line, their table and their figures."""

import argparse
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np

FIGURES = Path(__file__).parents[2] / "docs" / "figures"


class Row(NamedTuple):
    """Passes if |measured − expected| ≤ tolerance·|expected|; if 0 is expected, ≤ tolerance."""

    name: str
    measured: float
    expected: float
    tolerance: float

    @property
    def deviation(self):
        return abs(float(self.measured) - float(self.expected)) / (abs(float(self.expected)) or 1)

    @property
    def passes(self):
        return self.deviation <= self.tolerance

    def __str__(self):
        figures = f"{float(self.measured):13.6g} {float(self.expected):13.6g} {self.deviation:9.1e}"
        return f"{self.name:<58}{figures}  {'ok' if self.passes else f'ABOVE {self.tolerance:g}'}"


def worst(name, measured, expected, tolerance):
    """The row of the point that deviates most."""
    rows = [Row(name, a, b, tolerance) for a, b in zip(np.ravel(measured), np.ravel(expected))]
    return max(rows, key=lambda row: np.nan_to_num(row.deviation, nan=np.inf))


def main(study, description):
    """`study(full)` yields rows, and (name, figure) pairs."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--full", action="store_true", help="the paper's own size")
    parser.add_argument("--figures", type=Path, default=FIGURES, help="where to draw")
    options = parser.parse_args()
    options.figures.mkdir(parents=True, exist_ok=True)
    print(f"{'':<58}{'measured':>13} {'expected':>13} {'deviation':>9}")
    passed = True
    for item in study(options.full):
        if isinstance(item, Row):
            print(item, flush=True)
            passed &= item.passes
        else:
            item[1].savefig(options.figures / f"{item[0]}.png", dpi=90)
    sys.exit(not passed)
