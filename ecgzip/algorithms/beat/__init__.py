"""The lossy encoder: fits the templates of the beat payload, and finds the step that keeps the promise."""
