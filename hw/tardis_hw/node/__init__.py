"""All of a board's logic between its link and its memory: packets in, packets out."""
