"""What all analytics share: running an algorithm on each snapshot, along the timeline, or by joins."""
