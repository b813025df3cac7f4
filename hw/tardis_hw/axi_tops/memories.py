"""Where a top keeps its stores: in block RAM, or behind one AXI4 master or several."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any, NamedTuple

from amaranth import Cat, Module, ResetInserter
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tardis_hw.lib.records import WORD_BITS
from tardis_hw.lib.shared_store import SharedStore, WholeBursts
from tardis_hw.lib.store import AxiStore, BlockRamStore, lay_out, store_signature
from tardis_model.errors import TardisError
from tardis_model.hardware.tables.shape import Shape, bits_for
from tardis_model.survey.port_options import BASE_ALIGNMENT, PortOptions


class Master(NamedTuple):
    """An AXI4 `port`, and the memory behind it: `words` beats of `beat_bytes`, from `base` up."""

    port: str
    words: int
    beat_bytes: int
    address_bits: int
    base: int  # after reset

    @property
    def bytes(self) -> int:
        return self.words * self.beat_bytes


def masters(shape: Shape, stores: Mapping[str, int], options: PortOptions) -> dict[str, Master]:
    """The AXI4 masters, keyed by the first store behind each. `stores` gives sizes in words."""
    if shape.history != "axi":
        return {}
    history_bytes = max(shape.word_bytes, options.least_beat_bytes(len(stores) > 1))
    found = {}
    for name, words in ({"history": lay_out(stores)[1]} if options.one_master else stores).items():
        port, beat = (
            ("m_axi", history_bytes) if name == "history" else (f"m_axi_{name}", WORD_BITS // 8)
        )
        address_bits, base = max(options.address_bits, bits_for(words * beat)), options.base(name)
        if (needed := bits_for(base + words * beat)) > address_bits:
            raise TardisError(
                f"{port} needs {words * beat:,} bytes from {base:#x} up, which takes {needed} bits "
                f"of address: lower [ports] {name}_base, or raise address_bits"
            )
        found[name] = Master(port, words, beat, address_bits, base)
    return found


def overlap_advice(found: Mapping[str, Master], options: PortOptions) -> str:
    """A sentence on masters that start on each other's addresses, or an empty string."""
    clashes = [
        (one.port, other.port)
        for one, other in combinations(found.values(), 2)
        if one.base < other.base + other.bytes and other.base < one.base + one.bytes
    ]
    if not clashes or options.start_held:  # then software chooses the bases
        return ""
    *others, last = dict.fromkeys(port for pair in clashes for port in pair)
    bases, end = [], found["history"].base
    for name, master in found.items():
        bases.append(f"{name}_base = {end:#x}")
        end += master.bytes + -master.bytes % BASE_ALIGNMENT
    return (
        f"{', '.join(others)} and {last} use overlapping addresses, so each needs a memory of its "
        f"own. To share one, set [ports] {', '.join(bases)}; or else one_master = true."
    )


class Memories(wiring.Component):
    """Hold `stores` (name to words) in block RAM or behind AXI4, as `shape` and `options` say.

    Ports:

    - one for each store, by its name.
    - for each of `masters`: its AXI4 bus, its base address in `NAME_page`, and a pulse for each bus
      error on `NAME_error`.
    - `stop`, `idle`, `resetting`: to reset it, raise `stop`, wait for `idle`, and then raise
      `resetting`.
    """

    def __init__(self, shape: Shape, stores: Mapping[str, int], options: PortOptions) -> None:
        self.masters = masters(shape, stores, options)
        self._gathers = options.strict_axi or options.one_master
        self._sizes = {name: (words, WORD_BITS) for name, words in stores.items()}
        self._sizes["history"] = stores["history"], shape.steps * shape.sample_bits
        self._is_shared = 0 < len(self.masters) < len(stores)
        members = {name: In(store_signature(*size)) for name, size in self._sizes.items()}
        self._external = {}
        for name, (port, words, beat_bytes, address_bits, _) in self.masters.items():
            is_samples = name == "history" and not self._is_shared
            values = shape.word_bytes if is_samples else beat_bytes
            bits = shape.steps * shape.sample_bits // values if is_samples else 8
            self._external[name] = store = AxiStore(words, values, bits, beat_bytes, address_bits)
            own = store.signature.members
            members |= {port: own["axi"], f"{name}_page": own["base_page"], f"{name}_error": Out(1)}
        super().__init__(members | {"stop": In(1), "resetting": In(1), "idle": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()

        def added(name: str, part: Any) -> Any:
            m.submodules[name] = ResetInserter(self.resetting)(part)
            return part

        users = {name: wiring.flipped(getattr(self, name)) for name in self._sizes}
        for name, size in self._sizes.items():
            if not self.masters:
                wiring.connect(m, users[name], added(name, BlockRamStore(*size)).store)
            elif self._gathers and name != "history":  # the core never pauses within a burst
                whole = added(f"{name}_bursts", WholeBursts(*size))
                wiring.connect(m, users[name], whole.user)
                users[name] = whole.store
        if self._is_shared:
            shared = added("shared", SharedStore(self._sizes))
            for name, user in users.items():
                wiring.connect(m, user, getattr(shared, name))
            users = {"history": shared.store}

        for name, store in self._external.items():
            m.submodules[name] = store
            wiring.connect(m, users[name], store.store)
            wiring.connect(m, store.axi, wiring.flipped(getattr(self, self.masters[name].port)))
            m.d.comb += [
                store.stop.eq(self.stop),
                store.base_page.eq(getattr(self, f"{name}_page")),
                getattr(self, f"{name}_error").eq(store.bus_error),
            ]
        m.d.comb += self.idle.eq(Cat(store.idle for store in self._external.values()).all())
        return m
