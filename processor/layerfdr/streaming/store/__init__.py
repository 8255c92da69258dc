"""A partition's state on disk, for the workers and for replays."""
