"""What methods and summaries describe their results with: a view of the document, and a style of figure."""
