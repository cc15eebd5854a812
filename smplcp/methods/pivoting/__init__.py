"""Finite methods: Lemke's, principal pivots, the complete search, and proofs of infeasibility."""
