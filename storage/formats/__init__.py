"""What paths and URLs spell, and what they name on the file systems of Spark."""
