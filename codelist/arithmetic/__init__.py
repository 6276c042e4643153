"""Other arithmetics for the same code list: series, towers and intervals."""
