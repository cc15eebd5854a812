"""The papers' tables, rerun. Each paper's `main` prints its figures beside ours."""
