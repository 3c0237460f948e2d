"""Equations as a paper writes them, to the arguments of `SDE`."""
