"""Newton's method: semismooth, interior-point, and after sweeps."""
