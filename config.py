"""Settings for main.py and main_new_c.py. Relative paths start at this file's folder."""

# The SQLite file of coefficients. None keeps it in your data folder, or in $SDE_MATH_HOME.
DATABASE: str | None = None

# Folders whose c_*.csv files are loaded at the next start, besides "coefficients" in the data folder.
COEFFICIENT_FOLDERS: list[str] = ["coefficients"]

# The cores to use for paths and for new coefficients. None is all of them.
WORKERS: int | None = None

# How many new coefficients are stored together, and go into one file. An interruption loses a few portions.
PORTION_SIZE: int = 20_000
