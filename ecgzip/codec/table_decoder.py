"""Decodes many blocks straight into tables of physical values, in one call during which other threads run."""

from collections.abc import Sequence

import cython as cy
from cython.cimports.ecgzip.model.interleaving import Column, fill_table
from cython.cimports.ecgzip.payloads.lanes.part import Stretches
from cython.cimports.ecgzip.system.arena import Arena, allocate, release
from cython.cimports.ecgzip.system.native import doubles, floats, octets

from ecgzip.model.record import Reals

_Task = cy.struct(
    stretches=cy.p_void,
    first=cy.Py_ssize_t,  # stretch
    end=cy.Py_ssize_t,
    data=cy.p_uchar,
    skipped=cy.Py_ssize_t,  # samples of the first stretch
    rows=cy.Py_ssize_t,
    width=cy.Py_ssize_t,
    channels=cy.p_int,
    columns=cy.pointer[Column],
    table=cy.p_void,
    is_single=cy.bint,
)

# A lanes part, its first wanted sample, and a table with a row for each wanted sample. Then, for each of the table's
# columns, its channel in the part, its baseline and its gain.
Filling = tuple[object, int, Reals, Sequence[int], Sequence[float], Sequence[float]]


def fill_tables(fillings: Sequence[Filling]) -> bool:
    """Returns whether all were sound. The parts are used up, so that each finds the cache as the last one left it."""
    count: cy.Py_ssize_t = len(fillings)
    arena, held, is_sound = cy.declare(Arena), [], cy.declare(cy.bint, True)
    arena.latest = cy.NULL
    try:
        tasks = cy.cast(cy.pointer[_Task], allocate(cy.address(arena), count * cy.sizeof(_Task)))
        most: cy.Py_ssize_t = 0
        for number in range(count):
            held.append(_plan(tasks + number, fillings[number], cy.address(arena)))
            part = cy.cast(Stretches, tasks[number].stretches)
            most = max(most, part.part.channel_count * part.samples_in(tasks[number].first, tasks[number].end))
        samples = cy.cast(cy.p_int, allocate(cy.address(arena), 4 * most))
        with cy.nogil:
            for number in range(count):
                is_sound = is_sound and _run(tasks + number, cy.cast(Stretches, tasks[number].stretches), samples)
    finally:
        release(cy.address(arena))
    return is_sound


@cy.cfunc
def _plan(task: cy.pointer[_Task], filling: Filling, arena: cy.pointer[Arena]) -> object:
    """Returns the bytes that the task points into."""
    given, first, table, channels, baselines, gains = filling
    part = cy.cast(Stretches, given, typecheck=True)
    start: cy.Py_ssize_t = first
    span: cy.Py_ssize_t = part.part.length * part.part.strands
    task.stretches, task.rows, task.width = cy.cast(cy.p_void, part), len(table), len(channels)
    if start < 0 or task.rows < 1 or start + task.rows > part.part.samples:
        raise IndexError("a part has no such samples")
    task.first, task.end, task.skipped = start // span, (start + task.rows + span - 1) // span, start % span
    task.is_single = table.itemsize == 4
    if task.is_single:
        task.table = floats(table, task.rows * task.width)
    else:
        task.table = doubles(table, task.rows * task.width)
    task.channels = cy.cast(cy.p_int, allocate(arena, 4 * task.width))
    task.columns = cy.cast(cy.pointer[Column], allocate(arena, task.width * cy.sizeof(Column)))
    for k in range(task.width):
        task.channels[k], task.columns[k].baseline, task.columns[k].gain = channels[k], baselines[k], gains[k]
        if not 0 <= task.channels[k] < part.part.channel_count:
            raise IndexError("a part has no such channel")
    data = part.data_of(task.first, task.end)
    task.data = octets(data, 0)
    return data


@cy.cfunc
@cy.nogil
@cy.exceptval(-1, check=False)
def _run(task: cy.pointer[_Task], part: Stretches, samples: cy.p_int) -> cy.int:
    count = part.samples_in(task.first, task.end)
    unsound = part.fill(task.first, task.end, task.data, samples, cy.NULL)
    part.discard()
    for k in range(task.width):
        task.columns[k].samples = samples + task.channels[k] * count + task.skipped
    if not unsound:
        fill_table(task.columns, task.width, task.rows, task.table, task.is_single)
    return not unsound
