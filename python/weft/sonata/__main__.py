"""python3 -m weft.sonata FILE"""

import argparse
import contextlib
import sys
from typing import Optional, TextIO

from .. import Communicator, Error, join
from . import write_indices


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="python3 -m weft.sonata",
        description="Adds the indices source_to_target and target_to_source to the edge "
        "populations of a SONATA file. Run it alone, or on many ranks under any launcher.",
    )
    parser.add_argument("path", metavar="FILE", help="the edge file, which all ranks must see")
    parser.add_argument(
        "--population", dest="populations", action="append", metavar="NAME",
        help="index only this population; may be repeated",
    )
    for end in "source", "target":
        parser.add_argument(
            f"--{end}-nodes", type=int, metavar="N",
            help=f"the number of {end} nodes (default: the largest id plus one)",
        )
    parser.add_argument("--replace", action="store_true", help="replace indices that exist")
    parser.add_argument(
        "--allen", action="store_true",
        help="also write the name node_id_to_range, which the Allen Institute's tools read",
    )
    return parser.parse_args()


class ProgressBar:
    """One line on rank 0's terminal, if it has one."""

    WIDTH = 25

    def __init__(self, comm: Communicator) -> None:
        self._terminal: Optional[TextIO] = None
        self._line = ""
        if comm.rank == 0 and sys.stderr.isatty():
            self._terminal = sys.stderr
        elif comm.rank == 0 and comm.size > 1:
            with contextlib.suppress(OSError):  # a launcher gives its ranks pipes
                self._terminal = open("/dev/tty", "w")

    def show(self, population: str, done: float) -> None:
        self._draw(f"{population:.40} [{'=' * int(done * self.WIDTH):{self.WIDTH}}] {done:4.0%}")

    def close(self) -> None:
        self._draw("")

    def _draw(self, line: str) -> None:
        if self._terminal and line != self._line:
            self._line = line
            with contextlib.suppress(OSError):
                print(f"\r\x1b[K{line}", end="", file=self._terminal, flush=True)


def report(error: Error) -> None:
    print(f"weft.sonata: {error}", file=sys.stderr, flush=True)


def run(comm: Communicator, arguments: argparse.Namespace) -> int:
    try:
        with contextlib.closing(ProgressBar(comm)) as bar:
            summaries = write_indices(comm, **vars(arguments), progress=bar.show)
    except Error as error:
        if comm.rank == 0:
            report(error)
        try:
            comm.barrier()  # a launcher ends rank 0 as soon as another exits
        except Error:
            if comm.rank > 0:
                report(error)
        return 1
    for done in summaries if comm.rank == 0 else ():
        print(
            f"{done.population}: indexed {done.edges:,} edges "
            f"from {done.source_nodes:,} nodes to {done.target_nodes:,}"
        )
    return 0


def main() -> int:
    arguments = parse_arguments()
    try:
        with join() as comm:
            return run(comm, arguments)
    except Error as error:
        report(error)
        return 1
    except KeyboardInterrupt:
        return 130


if __name__ == "__main__":
    sys.exit(main())
