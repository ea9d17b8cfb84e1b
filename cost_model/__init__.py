"""Features, training, prediction and the shipped model. Internal to evograph."""
