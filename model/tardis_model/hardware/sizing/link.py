"""How much of a board's link a survey needs."""

from tardis_model.conditioning.scale import BYTES
from tardis_model.hardware.link.packets import SAMPLE_BITS
from tardis_model.planning.plan import Plan

_SUM_BYTES = 4
_RESULTS_LINK_EFFICIENCY = 0.6  # the host waits for each packet before it requests the next


def _link_bits(plan: Plan, detects: bool) -> int:
    """Bits in a sample on the link. A board that does not detect gets conditioned 8-bit ones."""
    wanted = plan.survey.engine.sample_bits if detects else BYTES.bits
    return next(bits for bits in SAMPLE_BITS if bits >= wanted)


def link_loads(plan: Plan, detects: bool, bytes_per_second: float) -> tuple[float, float]:
    """The fractions of the link's capacity that the samples and the sums need, in real time."""
    band = plan.survey.band
    load_per_byte = band.beams / band.sample_s / bytes_per_second
    sums = (
        0 if detects else _SUM_BYTES * float((1 / plan.runs.steps).sum()) / _RESULTS_LINK_EFFICIENCY
    )
    return load_per_byte * band.channels * _link_bits(plan, detects) / 8, load_per_byte * sums


def link_problem(plan: Plan, detects: bool, factor: float) -> str:
    """What to relax when the link allows only this real-time `factor`."""
    samples, sums = link_loads(plan, detects, 1)
    remedy = "use fewer trials" if sums > samples else "use fewer channels"
    beams, bits = plan.survey.band.beams, _link_bits(plan, detects)
    if detects and bits > 1:
        remedy += ", set a lower [engine] sample_bits for narrower samples"
    return (
        f"its link carries {factor * beams:.3g} of {beams} beams of {bits}-bit samples: "
        f"{remedy}, or lengthen sample_s"
    )
