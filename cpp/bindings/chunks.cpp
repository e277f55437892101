#include "convert.hpp"
#include "input/chunk_reader.hpp"

namespace delayspec::bindings {

void bind_chunks(py::module_ &module) {
  py::register_local_exception<DamagedChunk>(module, "DamagedChunk", PyExc_OSError);
  py::class_<ChunkReader>(module, "ChunkReader", py::module_local())
      .def(py::init(
          [](py::handle table_, Index columns, Index chunk_rows, Index row_bytes, Index budget) {
            const auto table = view<const std::int64_t, 2>(table_, "chunks", {kAny, 3});
            std::vector<StoredChunk> chunks;
            for (Index k = 0; k < table.shape[0]; ++k)
              chunks.push_back({table(k, 0), table(k, 1), table(k, 2)});
            return ChunkReader(std::move(chunks), columns, chunk_rows, row_bytes, budget);
          }))
      .def("read", [](ChunkReader &self, int file, py::handle rows_, py::handle runs_,
                      py::handle out_, int threads) {
        const auto rows = view<const std::int64_t, 1>(rows_, "rows", {kAny});
        const auto table = view<const std::int64_t, 2>(runs_, "runs", {kAny, 4});
        const auto out = view<std::int8_t, 2>(out_, "out", {rows.shape[0], kAny});
        const View<std::uint8_t, 2> bytes{reinterpret_cast<std::uint8_t *>(out.data), out.shape,
                                          out.strides};
        std::vector<ByteRun> runs;
        for (Index k = 0; k < table.shape[0]; ++k)
          runs.push_back({table(k, 0), table(k, 1), table(k, 2), table(k, 3)});
        return without_gil(
            threads, [&](const Execution &run) { return self.read(file, rows, runs, bytes, run); });
      });
}

} // namespace delayspec::bindings
