"""Books whose obligors can gain, end in one of several states, or lose more in a bad year."""
