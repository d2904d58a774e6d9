"""Plans a run, supervises it, and reports its status."""
