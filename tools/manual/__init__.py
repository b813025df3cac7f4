"""The generated parts of the manual: references, tutorials' output and pictures."""

from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[2]
DOCS = CHECKOUT / "docs"
