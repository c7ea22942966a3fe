"""The constants of the adaptive Gaussian, chosen on instances 1 to 5 of BBOB."""

K = dict(
    memory=0.6, memory_power=2.0, memory_floor=0.5, diag_memory=3.0, step=1.0, path=1.5, path_rate=1.0,
    worst=1.0, axes=0.5, drift_rate=1.0, turn=0.5, length=0.3, radius=0.15, spread=0.2, cap=0.33,
    window=2.0, distance=0.3, doubt=0.3, sharp=3.0, heat=1.0, reshape=0.2, reach=1.5, rescale=0.3, near=0.4,
    exact=0.01, local=0.5, odds=1.0, quiet=0.5, smooth=0.2, patience=2.0, outclass=30.0, respread=0.2,
    damp=0.5, wait=5, cool=0.1, coolmax=2, settle=3, hold=0.5, wide=0.15, small=0, sparse=0, near_best=0.5, decades=1.5, pop=1.0, tau=0.5, factor=2.0,
)  # fmt: skip
