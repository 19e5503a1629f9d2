"""Running one kernel on many items: shapes, devices, workers and checkpoints."""
