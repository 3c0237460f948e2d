"""What is wrong with a finished run: its measured error, and why paths failed."""
