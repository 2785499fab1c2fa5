cdef extern from "signals/rows.h" nogil:
    ctypedef struct dl_instruction:
        int operation, result, a, b
        double constant

    ctypedef struct dl_program:
        const dl_instruction *code
        int stage_start[3]

    ctypedef struct dl_channel:
        int source, held, result

    ctypedef void dl_evaluate(const dl_program *, int, double *, double *, double) noexcept
    dl_evaluate dl_program_run

    ctypedef struct dl_rows_config:
        int signals, registers, memory, channel_count
        const dl_channel *channels
        const dl_program *program
        dl_evaluate *evaluate
        double bandwidth
        dl_clock_config clock

    ctypedef struct dl_rows:
        dl_clock clock
        double settled
        double cutoff

    double dl_rows_share(const dl_rows_config *config, const dl_rows *rows)


INSTRUCTION = np.dtype(
    [("operation", "i"), ("result", "i"), ("a", "i"), ("b", "i"), ("constant", "d")], align=True
)


cdef class ProgramKernel(SignalKernel):
    """A kernel whose signals pass through kernels/signals/rows.h."""

    cdef dl_program program
    cdef const int *cells
    cdef object tables  # keeps alive what the configuration points into

    cdef dl_rows_config load(self, program, cells, double bandwidth, dict clock) except *:
        cdef cnp.ndarray code = np.array(program.code, dtype=INSTRUCTION)
        cdef cnp.ndarray channels = np.array(program.channels, dtype="i")
        cdef cnp.ndarray registers = np.array(cells, dtype="i")
        self.tables = code, channels, registers
        self.program.code = <dl_instruction *>cnp.PyArray_DATA(code)
        self.program.stage_start = [0, program.filtered_from, len(code)]
        self.cells = <int *>cnp.PyArray_DATA(registers)
        self.signals = len(program.signals)
        return dl_rows_config(
            self.signals, program.registers, program.memory, len(channels),
            <dl_channel *>cnp.PyArray_DATA(channels), &self.program, dl_program_run, bandwidth, clock)
