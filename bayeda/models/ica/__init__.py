"""Independent component analysers: the mixture of Cho and Zhang (2004), and its noiseless baseline."""
