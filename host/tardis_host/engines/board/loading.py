"""Loading a plan's tables into a board."""

from tardis_host.engines.board.connection import Connection
from tardis_host.engines.board.outbox import DataStream, Outbox
from tardis_model.conditioning.conditioner import Conditioning
from tardis_model.detection.calibration import calibrate
from tardis_model.errors import TardisError
from tardis_model.hardware.link.packets import STREAM_BITS, Kind, image_requests
from tardis_model.hardware.link.registers import BOARD_REGISTERS, TablesState
from tardis_model.hardware.link.table_image import image_hash, table_image
from tardis_model.hardware.tables.packing import pack_into
from tardis_model.planning.runs import RunTable

_TABLES = DataStream("take tables", lambda reply: reply.value, STREAM_BITS)


def image_for(board: Connection, runs: RunTable, settings: Conditioning) -> bytes:
    try:
        _check_bits(board, settings)
        tables = pack_into(runs, board.shape)
        _check_slowness(board, settings)
    except TardisError as error:
        raise TardisError(
            f"this plan does not fit the bitstream on {board.name}, whose tables are unchanged; "
            f"{error}; or else build the board for this survey"
        ) from None
    return table_image(tables, calibrate(runs, settings) if board.detects else None)


def _check_bits(board: Connection, settings: Conditioning) -> None:
    if settings.bits != (built := board.shape.sample_bits):
        raise TardisError(
            f"it is for conditioned samples of {settings.bits} bits and the board's have {built}: "
            f"set [engine] conditioned_bits = {built}"
        )


def _check_slowness(board: Connection, settings: Conditioning) -> None:
    if board.detects and settings.slowness > (most := board.read("most_slowness")):
        raise TardisError(
            "its widest bursts need a longer baseline time constant (slowness "
            f"{settings.slowness}) than the board supports (up to {most}): lower --max-width, or "
            "[trials] max_width_s"
        )


def has_image(board: Connection, image: bytes) -> bool:
    """Whether the board is using `image`, and has no other image waiting to replace it."""
    is_waiting = board.read("tables_state") == TablesState.WAITING
    return not is_waiting and board.read("tables_hash") == image_hash(image)


def send_image(board: Connection, image: bytes) -> None:
    """Upload `image`. The board switches to it at the next block boundary."""
    checked, first = board.read("tables_checked"), board.read("tables_received")
    outbox = Outbox(board, _TABLES, first)
    outbox.load(list(image_requests(image, board.run, first, outbox.max_payload_bytes)))
    while outbox:
        outbox.step(Kind.READ, place=BOARD_REGISTERS["tables_received"].address)
    board.wait_until(lambda: board.read("tables_checked") != checked, "check its new tables")
    if board.read("tables_state") == TablesState.REFUSED:
        raise TardisError(
            f"{board.name} refused the new tables, which failed their checksum in its memory, and "
            "keeps the old ones: try again, and then see the manual's page on bring-up"
        )


def use_image(board: Connection, image: bytes) -> None:
    """Make the board use `image`, and wait until it does. Call this before sending samples."""
    if not has_image(board, image):
        send_image(board, image)
        board.wait_until(lambda: has_image(board, image), "switch to its new tables")
