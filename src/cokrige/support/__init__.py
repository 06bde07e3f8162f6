"""What every other part stands on: array types, limits, threads, compiling, bundled files."""
