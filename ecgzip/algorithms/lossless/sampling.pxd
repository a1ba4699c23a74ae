# The rows of the trial batches that a fit looks at, and what it knows of each of their samples.

cdef struct Rows:
    Py_ssize_t count, samples  # the samples are those of the busy lanes
    Py_ssize_t* batch
    Py_ssize_t* row
    Py_ssize_t width  # of a clue: its samples, and a spare row, since each row is copied whole
    float* clues  # by clue, in the order of ScaleWeights; and last the sizes that they are to tell
    float* weights  # in the fit; and then again under each ramp
    int* contexts
