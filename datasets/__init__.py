"""Where examples come from: the transient simulator and labelled records."""
