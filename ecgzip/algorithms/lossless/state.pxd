from ecgzip.system.arena cimport Arena

cdef struct Settings:
    # An Effort, and what follows from the block.
    int taps, history, references, before, after, ramps, ramp_history, learned, rounds
    int[3] ramp_low, ramp_high
    bint residuals
    Py_ssize_t rows, first_trial, trial_every
    int precision, hum_period

cdef struct Fit:
    # Of one channel.
    Settings* settings
    int number
    int alike  # how many earlier channels it may draw on
    int backs[32]  # those, the nearest first
    long long* shapes  # its mean beats before they are quantised, or NULL if it has no templates
    long long* profiles
    long long colour[4]
    Arena scratch
