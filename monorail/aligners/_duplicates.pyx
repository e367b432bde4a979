"""Hash tables that find duplicate reads. ReadTable confirms each match by comparing the bases."""

cimport cython
from cpython.bytearray cimport PyByteArray_FromStringAndSize
from cpython.bytes cimport PyBytes_FromStringAndSize
from libc.stdint cimport int64_t, uint8_t, uint16_t, uint32_t, uint64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memchr, memcmp, memcpy, memset

from monorail.formats._buffer cimport Buffer, append, append_integer, append_letter, extend

cdef enum:
    MAX_BASES = 652  # of a pair
    MAX_NAME = 255
    MAX_COPIES = 65535  # that are sent as one read; the limit keeps the buffer of their names small
    MIN_SLOTS = 16
    UNIT = 4  # Offsets of entries and names are counted in units, so that they fit in 32 bits.

cdef struct Read:
    const uint8_t* name
    const uint8_t* bases
    Py_ssize_t name_length
    Py_ssize_t length

# A key is followed by its bases: four to a byte if all are ACGT, and otherwise one to a byte.
cdef struct Key:
    uint16_t lengths[2]
    uint16_t size  # of those bases, in bytes
    uint16_t is_packed

cdef struct Entry:
    uint32_t waiting
    uint32_t last_name
    Key key

# A name is stored as the length of the prefix that it shares with the run's first name, followed
# by the rest of its characters.
cdef packed struct Name:
    uint32_t previous
    uint8_t shared
    uint8_t rest

cdef uint8_t[256] CODE
cdef char[256][4] LETTERS
memset(CODE, 128, 256)
CODE[ord("A")], CODE[ord("C")], CODE[ord("G")], CODE[ord("T")] = 0, 1, 2, 3
for _byte in range(256):
    for _place in range(4):
        LETTERS[_byte][_place] = ord("ACGT"[_byte >> 2 * _place & 3])


cdef Py_ssize_t next_read(const uint8_t[::1] fasta, Py_ssize_t at, Read* read) except -1 nogil:
    """Parse the read at offset `at` into `read`, and return the offset of the next one."""
    cdef const uint8_t* start = &fasta[0]
    cdef const uint8_t* limit = start + fasta.shape[0]
    cdef const uint8_t* end = NULL
    if 0 <= at < fasta.shape[0]:
        read.name = start + at + 1
        end = <const uint8_t*>memchr(read.name, b"\n", limit - read.name)
    if end != NULL:
        read.name_length, read.bases = end - read.name, end + 1
        end = <const uint8_t*>memchr(read.bases, b"\n", limit - read.bases)
    if end == NULL or read.name_length > MAX_NAME or end - read.bases > MAX_BASES:
        raise ValueError("expected FASTA of two short lines to a read")
    read.length = end - read.bases
    return end + 1 - start


cdef inline uint64_t hash_bytes(uint64_t hash, const uint8_t* data, size_t size) noexcept nogil:
    cdef uint64_t word
    cdef size_t at
    hash += size
    for at in range(0, size, 8):
        word = 0
        if at + 8 <= size:
            memcpy(&word, data + at, 8)
        else:
            memcpy(&word, data + at, size - at)
        hash = (hash ^ word) * 0x9E3779B97F4A7C15ULL
        hash = (hash ^ hash >> 32) * 0xD6E8FEB86659FD93ULL
        hash ^= hash >> 32
    return hash


cdef inline size_t padded(size_t size) noexcept nogil:
    return (size + UNIT - 1) // UNIT * UNIT


cdef void make_key(const Read* read, const Read* mate, Key* key) noexcept nogil:
    cdef uint8_t bases[2 * MAX_BASES + 4]
    cdef uint8_t* stored = <uint8_t*>(key + 1)
    cdef Py_ssize_t length = read.length + mate.length, i
    cdef uint8_t a, b, c, d, seen = 0
    memcpy(bases, read.bases, read.length)
    memcpy(bases + read.length, mate.bases, mate.length)
    memset(bases + length, c'A', 4)
    for i in range((length + 3) // 4):
        a, b = CODE[bases[4 * i]], CODE[bases[4 * i + 1]]
        c, d = CODE[bases[4 * i + 2]], CODE[bases[4 * i + 3]]
        stored[i] = a | b << 2 | c << 4 | d << 6
        seen |= a | b | c | d
    key.lengths[0], key.lengths[1], key.is_packed = read.length, mate.length, seen < 4
    key.size = (length + 3) // 4 if key.is_packed else length
    if not key.is_packed:
        memcpy(stored, bases, length)


@cython.final
cdef class ReadTable:
    cdef Buffer entries, names, listed
    cdef Buffer fasta[2]
    cdef uint64_t* slots  # half of an entry's hash, then its offset plus one
    cdef size_t slot_count, entry_count, capacity, cursor
    cdef uint32_t hash_mask
    cdef int mates
    cdef uint8_t model[MAX_NAME]
    cdef Py_ssize_t model_length
    cdef int64_t listed_before
    cdef readonly int64_t fragments, bases

    def __init__(self, int mates, capacity, uint32_t hash_mask=0xFFFFFFFF):
        self.mates, self.hash_mask = mates, hash_mask
        self.capacity = min(capacity, 2**33)
        self.clear()

    def __dealloc__(self):
        self.release()
        free(self.listed.data)
        free(self.fasta[0].data)
        free(self.fasta[1].data)

    cdef void release(self) noexcept:
        free(self.entries.data)
        free(self.names.data)
        free(self.slots)
        self.entries = self.names = Buffer(NULL, 0, 0)
        self.slots = NULL
        self.slot_count = self.entry_count = self.cursor = 0

    def clear(self):
        self.release()
        self.resize(MIN_SLOTS)

    def rewind(self):
        self.cursor = 0

    @property
    def has_more(self):
        return self.cursor < self.entries.size

    @property
    def size(self):
        return self.entries.size + self.names.size + self.slot_count * sizeof(uint64_t)

    def add(self, const uint8_t[::1] first, const uint8_t[::1] second, start):
        cdef Py_ssize_t at = start[0], mate_at = start[1], after, mate_after = 0
        cdef Read read, mate
        cdef uint16_t key[4 + MAX_BASES]  # a Key, and room for both mates
        with nogil:
            while at < first.shape[0]:
                after = next_read(first, at, &read)
                mate.bases, mate.length = read.bases, 0
                if self.mates == 2:
                    mate_after = next_read(second, mate_at, &mate)
                make_key(&read, &mate, <Key*>key)
                if not self.make_room(<Key*>key, &read):
                    break
                self.add_copy(self.entry_of(<Key*>key), &read)
                self.fragments += 1
                self.bases += read.length + mate.length
                at, mate_at = after, mate_after
        return (at, mate_at) if at < first.shape[0] else None

    cdef int make_room(self, const Key* key, const Read* read) except -1 nogil:
        cdef bint must_grow = 4 * self.entry_count >= 3 * self.slot_count
        # While the table doubles, both the old and the new slots are in memory.
        cdef size_t needed = (
            self.entries.size + padded(sizeof(Entry) + key.size)
            + self.names.size + padded(sizeof(Name) + read.name_length)
            + self.slot_count * sizeof(uint64_t) * (3 if must_grow else 1)
        )
        if needed > self.capacity and self.entry_count:
            return False
        if must_grow:
            self.resize(2 * self.slot_count)
        return True

    cdef int resize(self, size_t count) except -1 nogil:
        cdef uint64_t* slots = <uint64_t*>calloc(count, sizeof(uint64_t))
        cdef size_t old, slot
        if slots == NULL:
            raise MemoryError()
        for old in range(self.slot_count):
            if self.slots[old]:
                slot = self.slots[old] >> 32 & (count - 1)
                while slots[slot]:
                    slot = (slot + 1) & (count - 1)
                slots[slot] = self.slots[old]
        free(self.slots)
        self.slots, self.slot_count = slots, count
        return 0

    cdef Entry* entry_of(self, const Key* key) except NULL nogil:
        cdef size_t size = sizeof(Key) + key.size
        cdef uint64_t hash = hash_bytes(0, <const uint8_t*>key, size) & self.hash_mask
        cdef size_t slot = hash & (self.slot_count - 1)
        cdef Entry* entry
        while self.slots[slot]:
            if self.slots[slot] >> 32 == hash:
                entry = <Entry*>(self.entries.data + UNIT * ((self.slots[slot] & 0xFFFFFFFFU) - 1))
                if entry.key.size == key.size and memcmp(&entry.key, key, size) == 0:
                    return entry
            slot = (slot + 1) & (self.slot_count - 1)
        self.slots[slot] = hash << 32 | (self.entries.size // UNIT + 1)
        self.entry_count += 1
        entry = <Entry*>extend(&self.entries, padded(sizeof(Entry) + key.size))
        entry.waiting = entry.last_name = 0
        memcpy(<char*>entry + sizeof(Entry) - sizeof(Key), key, size)
        return entry

    cdef int add_copy(self, Entry* entry, const Read* read) except -1 nogil:
        cdef Py_ssize_t shared = 0
        if self.fragments == 0:
            self.model_length = read.name_length
            memcpy(self.model, read.name, read.name_length)
        while (
            shared < min(self.model_length, read.name_length)
            and self.model[shared] == read.name[shared]
        ):
            shared += 1
        cdef uint32_t offset = self.names.size // UNIT
        cdef Name* name = <Name*>extend(&self.names, padded(sizeof(Name) + read.name_length - shared))
        name.previous, name.shared, name.rest = entry.last_name, shared, read.name_length - shared
        memcpy(name + 1, read.name + shared, name.rest)
        entry.last_name = offset
        entry.waiting += 1
        return 0

    def take(self, size_t size):
        cdef Entry* entry
        cdef int64_t count = 0
        self.listed_before += self.listed.size
        self.fasta[0].size = self.fasta[1].size = self.listed.size = 0
        with nogil:
            while self.cursor < self.entries.size and self.fasta[0].size + self.listed.size < size:
                entry = <Entry*>(self.entries.data + self.cursor)
                if entry.waiting:
                    self.send(entry)
                    count += 1
                if not entry.waiting:
                    self.cursor += padded(sizeof(Entry) + entry.key.size)
        return (
            count,
            PyByteArray_FromStringAndSize(self.fasta[0].data, self.fasta[0].size),
            PyByteArray_FromStringAndSize(self.fasta[1].data, self.fasta[1].size),
            PyBytes_FromStringAndSize(self.listed.data, self.listed.size),
        )

    cdef int send(self, Entry* entry) except -1 nogil:
        cdef uint32_t copies = min(entry.waiting, <uint32_t>MAX_COPIES), i
        cdef Buffer* first = &self.fasta[0]
        cdef size_t title = first.size
        cdef char unpacked[2 * MAX_BASES + 4]
        cdef const uint8_t* stored = <const uint8_t*>(entry + 1)
        cdef const char* bases = <const char*>stored
        append_letter(first, c'>')
        append_integer(first, copies, c':')
        if copies > 1:
            append_integer(first, self.listed_before + self.listed.size, c'\n')
        for i in range(copies):
            self.take_name(entry, &self.listed if copies > 1 else first)
        if entry.key.is_packed:
            for i in range(entry.key.size):
                memcpy(unpacked + 4 * i, LETTERS[stored[i]], 4)
            bases = unpacked
        if self.mates == 2:
            append(&self.fasta[1], first.data + title, first.size - title)
            append(&self.fasta[1], bases + entry.key.lengths[0], entry.key.lengths[1])
            append_letter(&self.fasta[1], c'\n')
        append(first, bases, entry.key.lengths[0])
        return append_letter(first, c'\n')

    cdef int take_name(self, Entry* entry, Buffer* out) except -1 nogil:
        cdef const Name* name = <Name*>(self.names.data + <size_t>UNIT * entry.last_name)
        entry.last_name = name.previous
        entry.waiting -= 1
        append(out, self.model, name.shared)
        append(out, name + 1, name.rest)
        return append_letter(out, c'\n')


@cython.final
cdef class DistinctReads:
    cdef uint64_t* slots
    cdef size_t slot_count, kept, most
    cdef int halvings  # A hash is kept only if it starts with this many zero bits.
    cdef readonly int64_t fragments

    def __init__(self, size_t most=1 << 19):
        self.most = most
        self.rebuild(1024)

    def __dealloc__(self):
        free(self.slots)

    @property
    def count(self):
        return min(<int64_t>self.kept << self.halvings, self.fragments)

    def add(self, const uint8_t[::1] first, const uint8_t[::1] second):
        cdef Py_ssize_t at = 0, mate_at = 0
        cdef Read read
        cdef uint64_t hash
        with nogil:
            while at < first.shape[0]:
                at = next_read(first, at, &read)
                hash = hash_bytes(0, read.bases, read.length)
                if second.shape[0]:
                    mate_at = next_read(second, mate_at, &read)
                    hash = hash_bytes(hash, read.bases, read.length)
                self.fragments += 1
                self.insert(hash | 1)
                if self.kept > self.most:
                    self.halvings += 1
                    self.rebuild(self.slot_count)
                elif 2 * self.kept > self.slot_count:
                    self.rebuild(2 * self.slot_count)

    cdef inline void insert(self, uint64_t hash) noexcept nogil:
        if hash > <uint64_t>-1 >> self.halvings:
            return
        cdef size_t slot = hash >> 1 & (self.slot_count - 1)
        while self.slots[slot] and self.slots[slot] != hash:
            slot = (slot + 1) & (self.slot_count - 1)
        self.kept += not self.slots[slot]
        self.slots[slot] = hash

    cdef int rebuild(self, size_t count) except -1 nogil:
        cdef uint64_t* old = self.slots
        cdef size_t old_count = self.slot_count, slot
        cdef uint64_t* slots = <uint64_t*>calloc(count, sizeof(uint64_t))
        if slots == NULL:
            raise MemoryError()
        self.slots, self.slot_count, self.kept = slots, count, 0
        for slot in range(old_count):
            if old[slot]:
                self.insert(old[slot])
        free(old)
        return 0
