"""Repeat the figures of docs/benchmarks.md: python benchmarks/run.py [parts] [--nist FOLDER]."""

import argparse
import importlib
from pathlib import Path

import pandas as pd

PARTS = (
    "comparison",
    "rows",
    "groups",
    "populations",
    "shapes",
    "linear",
    "smooths",
    "starts",
    "noise",
    "intervals",
    "noise_coverage",
    "bootstrap",
    "constraint_tests",
    "banded",
    "cluster",
)


def markdown(table):
    def cell(value):
        if not isinstance(value, float):
            return str(value)
        return "" if pd.isna(value) else f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"

    rows = [list(table), ["---"] * table.shape[1], *table.astype(object).map(cell).to_numpy()]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def compare(arguments):
    import comparison
    import problems

    table = comparison.summarize(comparison.run_all(problems.real_fits() + problems.published()))
    print(markdown(table))
    if arguments.nist:
        runs = comparison.run_all(problems.nist(arguments.nist), comparison.VARIANTS[:1])
        print("\nNIST\n\n" + markdown(comparison.summarize(runs)))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument("--nist", type=Path, help="a folder of NIST's nonlinear regression files")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"unknown parts: {', '.join(unknown)}")
    if arguments.nist and not any(arguments.nist.glob("*.dat")):
        parser.error(f"{arguments.nist} holds no .dat files")
    for part in arguments.parts or PARTS:
        print(f"\n## {part}\n", flush=True)
        if part == "comparison":
            compare(arguments)
        else:
            print(markdown(importlib.import_module(part).measure()), flush=True)


if __name__ == "__main__":
    main()
