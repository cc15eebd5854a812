"""What "auto" runs on a matrix that is known only by its products."""
