"""What the tests of `watch` share."""

import csv
import socket
import threading
from contextlib import contextmanager, suppress
from datetime import datetime

from prometheus_client.parser import text_string_to_metric_families

from support import CHECKOUT
from support.commands import candidates, run
from support.recording_files import BAND, HEIMDALL, dada, write_fil
from support.skies import noise, to_bytes, with_burst

SURVEY = CHECKOUT / "surveys/small.toml"
UNIX = 1_677_304_800  # of recording_files.MJD
_DADA_TIME = "%Y-%m-%d-%H:%M:%S"
SITE = """
ivorn = "ivo://example.org/dish"
observatory = "A <small> dish"
contact_name = "Duty & desk"
contact_email = "duty@example.org"
beam_semi_major_arcmin = 30
gain_k_jy = 0.1
tsys_k = 50
"""


def beams(folder, *skies, **keywords):
    return [write_fil(folder / f"{n}.fil", one, **keywords) for n, one in enumerate(skies)]


def watched(folder, *words, keep=1e-9, survey=SURVEY):
    """By default nothing is plotted, which is slow."""
    options = "--survey", survey, "--snr=9", f"--keep={keep}", "-o", folder / "out"
    assert run("watch", *words, *options) == 0
    return candidates(folder / "out")


def sky(seed, *bursts, spectra=8000, band=BAND):
    """Each burst is a DM, a time, an S/N and perhaps a width."""
    values = noise(band, spectra, seed)
    for burst in bursts:
        values = with_burst(values, band, *burst)
    return to_bytes(values)


@contextmanager
def receiver():
    """Gives its address, and the list of the messages that it has had."""

    def listen():
        with suppress(OSError):
            while True:
                with server.accept()[0] as sender, sender.makefile() as stream:
                    messages.append(stream.read())

    messages = []
    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=listen, daemon=True).start()
        yield f"tcp://127.0.0.1:{server.getsockname()[1]}", messages


def dump_s(message, utc_start):
    """The seconds of its ring that `dada_dbevent` keeps, or None if it discards the message.

    It counts from UTC_START's whole second, whatever else the ring's header says.
    """
    _, stated, event = message.splitlines()
    if stated != utc_start:
        return None
    words, zero = event.split(), datetime.strptime(stated, _DADA_TIME)
    return [
        (datetime.strptime(whole, _DADA_TIME) - zero).total_seconds() + float(f"0.{fraction}")
        for whole, fraction in (words[:2], words[2:4])
    ]


def dbnic_transfer(port, payload, size, usual=HEIMDALL, **keywords):
    """As `dada_dbnic` does: connect, send, half-close, and wait for the header to come back.

    Returns whether the reply is the one that it expects.
    """

    def header(transfer_size):
        text = dada(b"", usual, **keywords).rstrip(b"\0")
        return (text + b"%-12s %-20d   \n" % (b"TRANSFER_SIZE", transfer_size)).ljust(4096, b"\0")

    with socket.create_connection(("127.0.0.1", port), timeout=120) as sender:
        sender.sendall(header(size) + payload)
        sender.shutdown(socket.SHUT_WR)
        with sender.makefile("rb") as reply:
            return reply.read(4096) == header(len(payload))


def metrics(text):
    """By name, with any label's value after it."""
    return {
        " ".join([one.name.removeprefix("tardis_"), *one.labels.values()]): one.value
        for family in text_string_to_metric_families(text)
        for one in family.samples
    }


def last_metrics(directory):
    return metrics((directory / "metrics.prom").read_text())


def triggers(directory):
    with (directory / "triggers.csv").open(newline="") as stream:
        return list(csv.DictReader(stream))


def found(rows):
    """The beam and time of each that is not flagged."""
    return sorted(
        (int(row["beam"]), round(float(row["time_s"]), 2)) for row in rows if not row["flag"]
    )
