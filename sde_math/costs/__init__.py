"""The time and memory that a run will take, and the back end and workers that it gets."""
