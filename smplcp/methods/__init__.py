"""A folder for each family. `base` says what a method is, and `registry` lists them."""
