"""One document for each result, shown in a terminal, a page or a notebook; and figures."""
