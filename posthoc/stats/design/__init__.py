"""From a formula or columns, and contrasts, to the models in which they are tested."""
