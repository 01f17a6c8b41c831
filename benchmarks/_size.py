"""The argument that every benchmark takes."""

import argparse


def parser(description: str | None) -> argparse.ArgumentParser:
    arguments = argparse.ArgumentParser(description=description)
    arguments.add_argument(
        "--size", type=float, default=1.0, help="share of the full size (default: 1)"
    )
    return arguments


def scaled(full: int, size: float, least: int = 1) -> int:
    return max(least, round(full * size))
