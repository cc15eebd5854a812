"""Sparse LDL' and LDU factors: one ordering and analysis, then any number of factorisations."""
