"""The Galaxy's whole DM along a line of sight, by NE2001, from the `mwprop` package.

That runs in a process of its own. It takes a second for each position, prints its warnings to
standard output, and changes how all warnings are shown.
"""

import importlib.util
import subprocess
import sys
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import lru_cache
from typing import Self

from tardis_host.support.angles import to_galactic
from tardis_host.support.printable import printable
from tardis_model.errors import TardisError

MODEL = "NE2001"
HOW_TO_INSTALL = "install the galaxy extra, with pip install 'tardis-fpga[galaxy]'"
_MAX_POSITIONS = 4096
# It answers each line of l and b with the DM out to 30 kpc, beyond which the model adds nothing.
_PROGRAM = """
import os, sys
answers, sys.stdout = sys.stdout, open(os.devnull, "w")
try:
    from mwprop.nemod.NE2001 import ne2001
    for line in sys.stdin:
        values = ne2001(*map(float, line.split()), 30, -1, classic=False)[1]
        print(float(values["DM"]), file=answers, flush=True)
except Exception as error:
    print(error, file=answers, flush=True)
"""


def is_installed() -> bool:
    return importlib.util.find_spec("mwprop") is not None


class Galaxy:
    def __init__(self) -> None:
        if not is_installed():
            raise TardisError(f"the Galaxy's DM needs mwprop: {HOW_TO_INSTALL}")
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            text=True,
        )
        self._thread = ThreadPoolExecutor(1)
        self._asked = lru_cache(_MAX_POSITIONS)(lambda *at: self._thread.submit(self._dm, *at))

    def dm(self, position_deg: tuple[float, float]) -> Future[float]:
        """Towards a J2000 position. Each is worked out once, in the background."""
        return self._asked(*(round(angle, 2) for angle in to_galactic(*position_deg)))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._process.kill()
        self._thread.shutdown(cancel_futures=True)
        with suppress(OSError):
            self._process.communicate()

    def _dm(self, longitude_deg: float, latitude_deg: float) -> float:
        assert self._process.stdin and self._process.stdout
        with suppress(OSError):  # if it has ended, its last line says why
            print(longitude_deg, latitude_deg, file=self._process.stdin, flush=True)
        answer = self._process.stdout.readline().strip()
        try:
            return float(answer)
        except ValueError:
            raise TardisError(
                f"mwprop gave no DM ({printable(answer) or 'it ended'}): it must be installed in a "
                "folder that it may write in"
            ) from None
