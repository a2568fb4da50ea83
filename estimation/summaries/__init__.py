"""What follows from any method's joint draws of abundance: the rows of units, and their totals."""
