"""What a modeller needs to mend a model: the rows to blame for a conflict, and the variables that it leaves open."""
