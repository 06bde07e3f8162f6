"""Who was measured where, as arrays."""
