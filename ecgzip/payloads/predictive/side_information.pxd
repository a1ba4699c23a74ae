from ecgzip.payloads.binary_coder.coder cimport BinaryCoder
from ecgzip.system.arena cimport Arena

cdef struct Alphabet:
    Py_ssize_t size  # 0 if the levels are the samples themselves
    int* values

cdef struct Mixture:
    int count  # 0 for a lead that is not derived
    int backs[8]
    long long weights[8]
    long long offset

cdef struct SideModels:
    # The adaptive models of these fields, which all the channels of a part share.
    int* alphabet_size
    int* level
    int* gap  # nine models
    int* mix_size
    int* back
    int* mix_shift
    int* mix_weight
    int* mix_offset

cdef int code_alphabet(
    BinaryCoder coder, SideModels* models, Alphabet* alphabet, long long samples, Arena* arena
) except -1 nogil
cdef int code_mix(BinaryCoder coder, SideModels* models, Mixture* mix, int channel) except -1 nogil
