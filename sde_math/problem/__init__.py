"""Formulas, equations and the problem file: the one door through which input enters."""
