"""The HTML report of each kind of result, and saving a result with its report."""
