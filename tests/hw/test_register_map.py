import re
from pathlib import Path

from tardis_hw.registers import REGISTERS


def test_the_manual_lists_every_register_at_its_address():
    page = (Path(__file__).parents[2] / "docs" / "integration.md").read_text()
    listed = re.findall(r"^\| (0x\w+) \| `(\w+)` \|", page, re.MULTILINE)
    assert {name: int(address, 16) for address, name in listed} == REGISTERS
