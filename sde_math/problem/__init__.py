"""What is asked: the options of a run, its grid, the problem file and the examples."""
