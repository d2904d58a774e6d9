"""Front ends' dialects: raw markers to events, and decisions to replies."""
