"""The first stage of a load: from files and tables to raw columns."""
