"""A plan as text, data and pictures. Every format is drawn from one plain document."""
