"""The geofem command."""
