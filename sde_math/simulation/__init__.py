"""Stepping, ensembles, linear systems, the Solution and its export."""
