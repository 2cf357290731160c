"""What a comparison's table says: the summary, the plots and the page."""
