"""The model of the default algorithm: a Gaussian whose prior is forecast from the search so far.

Its constants were chosen on instances 1 to 5 of BBOB. Each stands beside the rule that it belongs to.
"""
