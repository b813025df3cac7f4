"""Making a short input cross the boundaries of the reader's chunks and the CPU engine's blocks."""

from tardis_host.recordings import base
from tardis_model.compiled import engine

BLOCK_SPECTRA = 256


def use_short_blocks(monkeypatch):
    """Return a list that gets the number of blocks in each later dedispersion on the CPU.

    Check that list: it shows whether these patches still act.
    """
    counts, run = [], engine.CompiledDedisperser.run

    def counting(dedisperser, chunks):
        counts.append(0)
        for block in run(dedisperser, chunks):
            counts[-1] += 1
            yield block

    monkeypatch.setattr(base, "CHUNK_VALUES", 4096)
    monkeypatch.setattr(engine, "_BLOCK_SUMS", 0)
    monkeypatch.setattr(engine, "_BLOCK_SPECTRA", (BLOCK_SPECTRA, BLOCK_SPECTRA))
    monkeypatch.setattr(engine.CompiledDedisperser, "run", counting)
    return counts
