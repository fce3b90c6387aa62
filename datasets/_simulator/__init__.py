"""The transient engine and the recorder: circuits and sensors, with no notion of a cause."""
