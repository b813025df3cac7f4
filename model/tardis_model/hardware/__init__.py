"""What the hardware is told and what it will do: its shape, schedule, tables, timing and cost."""
