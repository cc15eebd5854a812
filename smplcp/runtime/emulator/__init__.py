"""Workers as the processors of a described machine, on a virtual clock."""
