"""Drawing that several kinds of result share."""
