"""From signal and trials to decisions: the nodes, their models, and how those are trained and change in a run."""
