"""From labelled flashes to a model: the electrodes, fitting, cross-validation, and models of other people."""
