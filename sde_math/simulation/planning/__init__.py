"""What is settled before a run: truncation, cost, back end, and whether it can be done at all."""
