"""The flags that every example takes."""

import argparse
from pathlib import Path
from typing import Any

HERE = Path(__file__).parent


def parse(description: str | None) -> tuple[dict[str, Any], int]:
    """Keywords for any algorithm, and what to divide the example's sizes by."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--device")
    parser.add_argument("--precision", choices=["single", "double"])
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--quick", action="store_true", help="a tenth of the work")
    given = vars(parser.parse_args())
    return given, 10 if given.pop("quick") else 1
