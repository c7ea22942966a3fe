"""Optimisers from outside the framework, which a study runs under the same limits and the same recorder.

Every module here that defines a ``BASELINES`` dict, from name to function, is picked up. A baseline is
``function(task, rng, *, option=default)``. It calls the `Task` with each generation's points until the task
raises `Finished`. It checks its options and the space before its first call, since a study rehearses it that
far, and it imports its package inside the function.
"""
