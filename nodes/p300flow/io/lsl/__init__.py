"""Lab Streaming Layer: loading the library, finding streams, and playing recordings."""
