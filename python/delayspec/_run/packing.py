"""Compresses the large variables of a finished batch once, for both its checkpoint and the result.

Each rank does so for its own batches, which leaves less to the one that writes the result.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from delayspec._result.compression import PackedRows, rows_per_chunk
from delayspec._result.variables import variable
from delayspec._run.fragments import Fragment
from delayspec._run.layout import Layout
from delayspec._run.parts import Part


class Packer:
    def __init__(self, layout: Layout, threads: int) -> None:
        self._pols = len(layout.selection.pols)
        #: These levels are large, and the verdict needs none of their compressed variables.
        self._rows_of_level = {"noise": layout.first_baseline[-1], "pairs": layout.first_pair[-1]}
        self._pool = ThreadPoolExecutor(threads, "delayspec-packer")

    def pack(self, part: Part) -> None:
        for index, fragment in enumerate(part.fragments):
            if fragment.level in self._rows_of_level:
                part.fragments[index] = self._packed(fragment)

    def _packed(self, fragment: Fragment) -> Fragment:
        plain, packed = dict(fragment.variables), {}
        for name, values in fragment.variables.items():
            storage = variable(name).storage
            shape = (self._pols, self._rows_of_level[fragment.level], *values.shape[1:])
            if storage.compressed and (rows := rows_per_chunk(shape)):
                stored = plain.pop(name).astype(storage.dtype, copy=False)
                packed[name] = PackedRows.of(stored, fragment.rows.start, rows, self._pool)
        return replace(fragment, variables=plain, packed=packed)

    def close(self) -> None:
        self._pool.shutdown()
