"""What families of methods share: scaling, orderings and factorisations."""
