"""What the parts promise one another. One proof asserts each promise, and another assumes it."""

from amaranth import Mux

from support.formal.ghosts import implies, taken


def store_writes(checks, store, max_bursts):
    sent = taken(store.write) & store.write.p.last
    bursts = checks.balance("confirmations_due", sent, store.written, max_bursts)
    return {"store_confirms_only_what_it_has": implies(store.written, bursts != 0)}


def fetched_jobs(checks, shape):
    ingest = checks.parts["chain.core.ingest"]
    unfetched = checks.balance("unfetched_jobs", taken(ingest.jobs), ingest.fetched, shape.beams)
    return {"only_open_jobs_are_fetched": implies(ingest.fetched, unfetched != 0)}


def claimed_windows(checks, shape):
    """The requester's promise, and the promise made to it."""
    requester = checks.parts["chain.core.requester"]
    claims, most = requester.deliveries.valid, 2 * shape.lanes
    claimed = checks.balance("claimed", claims, Mux(requester.released, shape.lanes, 0), most)
    return (
        {"only_free_windows_are_claimed": implies(claims, claimed < most)},
        {"only_claimed_halves_are_released": implies(requester.released, claimed >= shape.lanes)},
    )


def filled_halves(checks):
    """The receiver's promise, and the sequencer's."""
    receiver, sequencer = checks.parts["chain.core.receiver"], checks.parts["chain.core.sequencer"]
    filled = checks.balance("filled_halves", sequencer.filled, sequencer.released, 2)
    writes = receiver.write.lanes.any() | receiver.filled
    return (
        {"windows_in_use_are_not_written": implies(writes, filled != 2)},
        {"only_filled_halves_are_released": implies(sequencer.released, filled != 0)},
    )
