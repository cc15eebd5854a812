"""Comparisons and sweeps.

Nothing is imported here, so that `smplcp solve` can use one module without paying for the rest.
"""
