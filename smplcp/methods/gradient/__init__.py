"""Conjugate gradients and their kin, on the rows that are free."""
