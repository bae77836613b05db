"""What runs any sampler: tasks, checkpoints, statistics and the result.

It knows no method. Of the physics it knows what all methods share: how a model's bonds and ground
state fit a box (`boxes`, `system`), how an alloy is arranged and averaged (`alloys`), and the
names of the results (`run`).
"""
