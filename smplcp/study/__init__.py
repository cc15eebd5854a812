"""Comparisons, sweeps and figures.

Nothing is imported here, so that `smplcp solve` can use one module without paying for the rest.
"""
