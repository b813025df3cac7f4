"""What the link's parts send one another."""

from amaranth.lib import data, stream

from tardis_model.hardware.link.packets import HEADER_BYTES, REPLY_FIELDS, REQUEST_FIELDS

HEADER_WORDS = HEADER_BYTES // 4
REQUEST, REPLY = data.StructLayout(REQUEST_FIELDS), data.StructLayout(REPLY_FIELDS)
PEER_BITS = 48  # an IP address and a port, which only the transport interprets

# `peer` is the sender, on a request's first word. A reply's `peer` and `words` hold throughout.
REQUESTS = stream.Signature(data.StructLayout({"word": 32, "last": 1, "peer": PEER_BITS}))
REPLIES = stream.Signature(
    data.StructLayout({"word": 32, "last": 1, "peer": PEER_BITS, "words": 9})
)
