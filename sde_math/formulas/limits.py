"""Bounds on input. They lie far above real use, and keep a hostile file from hanging the program."""

FORMULA_LENGTH = 10_000
NESTING_DEPTH = 40
EXPONENT = 1_000
NAME_LENGTH = 64
DIMENSION = 300
PARAMETERS = 1_000
PROBLEM_FILE_BYTES = 1_000_000
