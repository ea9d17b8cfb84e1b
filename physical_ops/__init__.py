"""Physical operators over the four representations. Internal to evograph."""
