"""The memories that a board can keep its stores in. Each also makes the clock that suits it."""
