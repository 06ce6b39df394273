"""What a problem is, the algorithms that search one, and their islands."""
