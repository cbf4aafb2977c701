"""The kinds of input that `analyze` takes, each behind `InputHandler`."""
