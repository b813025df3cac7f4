"""A streamed table's words, for any memory and any reader that keeps to `ready`."""

from amaranth import Mux, Signal

from support.formal.ghosts import counters, implies, taken

IMAGE_WORD = 64


def check_table_stream(checks, stream, table, at_once, queue_words):
    """The words are read in turn, and each is in hand for as long as its entries are taken."""
    m, entries, read, data = checks.m, stream.entries, stream.store.read, stream.store.data
    asked, words = Signal(range(table.words)), checks.parts["words"].o
    following = asked + read.p.last_word + 1
    with m.If(taken(read)):
        m.d.sync += asked.eq(Mux(following == table.words, 0, following))
    burst = Mux(taken(read), read.p.last_word + 1, 0)
    due = checks.balance("words_due", burst, data.valid, queue_words)

    (entry,) = counters(m, entries.next, entry=table.entries)
    (place,) = counters(m, entries.next, place=at_once)
    checks.assumptions |= {
        "the_image_stays": stream.image_word == IMAGE_WORD,
        "its_length_stays": stream.last_entry == table.entries - 1,
        "only_words_that_were_asked_for_come": implies(data.valid, due != 0),
        "a_row_begins_only_when_ready": implies(entries.next & (place == 0), entries.ready),
        "a_row_takes_an_entry_every_cycle": implies(place != 0, entries.next),
        "rows_are_two_cycles_apart": implies(
            entries.next & (place == 0), ~checks.past(entries.next | checks.past(entries.next))
        ),
    }
    is_last, a_word = entry == table.entries - 1, 16 // table.entry_bytes
    checks.assertions |= {
        "words_are_read_in_turn": implies(
            read.valid,
            (read.p.address == IMAGE_WORD + table.first_word + asked) & (following <= table.words),
        ),
        "a_row_never_runs_dry": implies(entries.next, words.valid),
        "a_word_goes_with_its_last_entry": words.ready
        == entries.next & (is_last | (entry % a_word == a_word - 1)),
        "the_last_entry_is_marked": implies(
            checks.past(entries.next), entries.last == checks.past(is_last)
        ),
    }
    checks.covers["the_table_ends"] = entries.next & is_last
