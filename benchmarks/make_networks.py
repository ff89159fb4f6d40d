#!/usr/bin/env python3
"""Writes the eight networks of the published figures, as ncnn graphs without weights."""

import argparse
import sys
from pathlib import Path

from networks.architectures import ARCHITECTURES, Network


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where each NAME.param goes")
    folder = parser.parse_args().folder
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, build in ARCHITECTURES.items():
            network = Network()
            build(network)
            (folder / f"{name}.param").write_text(network.text())
    except OSError as error:
        sys.exit(f"make_networks: {error}")


if __name__ == "__main__":
    main()
