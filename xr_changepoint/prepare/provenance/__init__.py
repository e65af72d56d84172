"""Former homes of names that are now in `prepare.record`."""
