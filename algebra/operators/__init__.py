"""The logical operators, by family: each one's node, traits and text, and the checks of what users give it."""
