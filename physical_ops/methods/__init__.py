"""The methods of the relational operators, by family, and the enforcers."""
