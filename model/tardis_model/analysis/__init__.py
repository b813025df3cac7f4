"""The results of Clarke, Macquart & Trott, and what they say about a survey."""
