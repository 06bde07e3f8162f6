"""The engine for large data: time and memory in proportion to the number of values."""
