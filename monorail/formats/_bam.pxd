# A view of one BAM record in its buffer. `parse` checks every length, so callers need not.

from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uint32_t
from libc.string cimport memchr, memcpy

cdef enum:
    PAIRED = 0x1
    PROPER_PAIR = 0x2
    UNMAPPED = 0x4
    MATE_UNMAPPED = 0x8
    REVERSE = 0x10
    MATE_REVERSE = 0x20
    FIRST_READ = 0x40
    SECOND_READ = 0x80
    SECONDARY = 0x100
    SUPPLEMENTARY = 0x800

cdef enum:
    MATCH, INSERTION, DELETION, SKIP, SOFT_CLIP, HARD_CLIP, PADDING, EQUAL, DIFFERENT

cdef struct Record:
    int32_t contig
    int32_t start
    int32_t mate_contig
    int32_t mate_start
    int32_t template_length
    uint16_t flag
    uint8_t mapq
    uint8_t name_length  # without the final NUL
    uint32_t operations
    int64_t bases
    const uint8_t* first_byte
    const uint8_t* name
    const uint8_t* cigar
    const uint8_t* sequence
    const uint8_t* qualities
    const uint8_t* tags
    const uint8_t* limit


cdef inline uint32_t load32(const uint8_t* at) noexcept nogil:
    cdef uint32_t value
    memcpy(&value, at, 4)
    return value


cdef inline uint16_t load16(const uint8_t* at) noexcept nogil:
    return at[0] | at[1] << 8


cdef inline bint is_aligned(uint32_t operation) noexcept nogil:
    return operation == MATCH or operation == EQUAL or operation == DIFFERENT


cdef inline int damaged(const char* problem) except -1 with gil:
    from monorail.errors import DamagedData
    raise DamagedData(problem.decode())


cdef inline int parse(const uint8_t* at, const uint8_t* limit, Record* record) except -1 nogil:
    """Read the record at `at`. The next one starts at `record.limit`."""
    if limit - at < 36 or load32(at) < 32 or load32(at) > limit - at - 4:
        damaged("a record has an impossible length")
    record.first_byte = at
    record.limit = at + 4 + load32(at)
    record.contig = <int32_t>load32(at + 4)
    record.start = <int32_t>load32(at + 8)
    record.mapq = at[13]
    record.operations = load16(at + 16)
    record.flag = load16(at + 18)
    record.bases = load32(at + 20)
    record.mate_contig = <int32_t>load32(at + 24)
    record.mate_start = <int32_t>load32(at + 28)
    record.template_length = <int32_t>load32(at + 32)
    if at[12] == 0 or (
        at[12] + 4 * record.operations + (record.bases + 1) // 2 + record.bases
        > record.limit - at - 36
    ):
        damaged("a record is shorter than its fields")
    record.name_length = at[12] - 1
    record.name = at + 36
    record.cigar = record.name + at[12]
    record.sequence = record.cigar + 4 * record.operations
    record.qualities = record.sequence + (record.bases + 1) // 2
    record.tags = record.qualities + record.bases
    if record.operations == 2 and load32(record.cigar) == record.bases << 4 | SOFT_CLIP:
        use_long_cigar(record)
    return 0


cdef inline int use_long_cigar(Record* record) except -1 nogil:
    """Point the record at the CIGAR in its CG tag, where BAM keeps over 65,535 operations."""
    cdef const uint8_t* tag
    find_tag(record, b"CG", &tag)
    if tag != NULL and tag[0] == b"B" and value_size(tag[1]) == 4:
        record.operations = load32(tag + 2)
        record.cigar = tag + 6
    return 0


cdef inline int value_size(uint8_t kind) noexcept nogil:
    if kind in b"AcC":
        return 1
    if kind in b"sS":
        return 2
    return 4 if kind in b"iIf" else 0


cdef inline int find_tag(
    const Record* record, const char* name, const uint8_t** found
) except -1 nogil:
    """Point `found` at the tag's type byte, which its value follows, or at NULL if it is absent."""
    cdef const uint8_t* at = record.tags
    cdef const uint8_t* end
    cdef int64_t size, room
    found[0] = NULL
    while at < record.limit:
        room = record.limit - at - 3
        if room < 1:
            damaged("a record ends inside a tag")
        size = value_size(at[2])
        if at[2] in b"ZH":
            end = <const uint8_t*>memchr(at + 3, 0, room)
            size = end - at - 2 if end != NULL else 0
        elif at[2] == b"B" and room >= 5 and value_size(at[3]):
            size = 5 + <int64_t>value_size(at[3]) * load32(at + 4)
        if size == 0 or size > room:
            damaged("a record has a broken tag")
        if at[0] == name[0] and at[1] == name[1]:
            found[0] = at + 2
            break
        at += 3 + size
    return 0


cdef inline int64_t whole_number(const uint8_t* tag, int64_t otherwise) noexcept nogil:
    """Return the value of a non-negative integer tag, or `otherwise` if there is none."""
    if tag == NULL:
        return otherwise
    if tag[0] in b"cC":
        return tag[1]
    if tag[0] in b"sS":
        return load16(tag + 1)
    return load32(tag + 1) if tag[0] in b"iI" else otherwise
