"""Pictures and reports. Nothing here solves."""
