"""What will these agents deliver? `predict.predict` is the way in, for reports too."""
