"""`apply` and `inspect`: users' recordings, with no truth and no verdict."""
