"""The product beside a baseline, measured in the same run."""
