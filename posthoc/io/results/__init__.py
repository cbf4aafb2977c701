"""Tables of test results."""
