# Memory for compiled code that does not hold the GIL. All of an arena's blocks are freed together.

from cpython.exc cimport PyErr_NoMemory
from libc.stdlib cimport free, malloc
from libc.string cimport memset

cdef struct Arena:
    void* latest  # each block begins with a pointer to the one before

cdef inline int out_of_memory() except -1 with gil:
    PyErr_NoMemory()

cdef inline void* allocate(Arena* arena, Py_ssize_t size) except NULL nogil:
    # It begins on a cache line.
    cdef char* block = <char*>malloc(size + 64 + sizeof(void*))
    if block == NULL:
        out_of_memory()
    (<void**>block)[0] = arena.latest
    arena.latest = block
    block += sizeof(void*)
    return block + (0 - <size_t>block) % 64

cdef inline void* allocate_zeros(Arena* arena, Py_ssize_t size) except NULL nogil:
    return memset(allocate(arena, size), 0, size)

cdef inline void release(Arena* arena) noexcept nogil:
    cdef void* block
    while arena.latest != NULL:
        block = arena.latest
        arena.latest = (<void**>block)[0]
        free(block)
