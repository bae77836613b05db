"""Following a solution of the equations from T = 0, to find the state at each temperature."""
