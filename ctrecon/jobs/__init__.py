"""One function for each job, from what was asked to saved results. The commands and the API both call them."""
