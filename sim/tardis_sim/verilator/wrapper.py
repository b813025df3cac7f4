"""A wrapper that makes a top level faster to simulate."""

import re

WRAPPER = "tardis_simulated"

_PORT = re.compile(r"^ *((?:input|output) (?:signed )?(?:\[\d+:0\] )?\w+);$", re.MULTILINE)


def with_registered_reset(verilog: str, top: str) -> str:
    """`verilog`, and a module `WRAPPER` that passes `aresetn` to `top` one cycle late.

    Verilator evaluates all the logic that depends on an input at every change of any input, and
    nearly all the logic depends on the reset. Behind a register it is evaluated once per cycle.
    """
    module = re.search(rf"^module {top}\(.*?^(?:endmodule|  function )", verilog, re.M | re.S)
    assert module is not None
    return f"""{verilog}
module {WRAPPER}({", ".join(_PORT.findall(module[0]))});
  reg registered;
  always @(posedge aclk) registered <= aresetn;
  {top} t(.aresetn(registered), .*);
endmodule
"""
