"""Zhang's (2007) EM algorithm for the LCM. `textbook.py` has it as the paper writes it."""
