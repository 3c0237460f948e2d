"""Matplotlib figures, without Qt: the window and the command line draw the same pictures."""
