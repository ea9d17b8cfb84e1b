"""Time, schemas, expressions, logical operators and errors. Internal to evograph."""
