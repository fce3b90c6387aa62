"""The channels by which events leave a relay."""
