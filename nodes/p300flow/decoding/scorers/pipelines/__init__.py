"""What the node `sklearn` needs to build, store and trust a pipeline. All but `versions` import scikit-learn."""
