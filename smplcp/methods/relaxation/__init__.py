"""Sweeps: SOR and its kin on one worker, and the multisplittings on many."""
