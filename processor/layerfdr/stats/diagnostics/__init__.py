"""Signs in the evidence that a guarantee will not hold. They warn, and never change a decision."""
