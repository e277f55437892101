#include "convert.hpp"
#include "input/chunk_reader.hpp"
#include "input/miriad.hpp"

namespace delayspec::bindings {
namespace {

View<std::uint8_t, 2> as_bytes(py::handle object, Index rows) {
  const auto out = view<std::int8_t, 2>(object, "out", {rows, kAny});
  return {reinterpret_cast<std::uint8_t *>(out.data), out.shape, out.strides};
}

void bind_miriad(py::module_ &module) {
  module.def("index_miriad", [](int file, std::int64_t end, py::handle words_, py::handle wanted_,
                                py::handle lengths_) {
    const auto words = view<const std::int64_t, 1>(words_, "word_bytes", {kAny});
    const auto wanted = view<const std::int64_t, 1>(wanted_, "wanted", {kAny});
    const auto lengths = view<std::int64_t, 1>(lengths_, "lengths", wanted.shape);
    check_indices(words, 1, 9, "word_bytes");
    check_indices(wanted, 0, words.shape[0], "wanted");
    const auto found = without_gil(1, [&](const Execution &run) {
      return index_miriad(file, end, words, wanted, lengths, run);
    });
    return py::array_t<std::int64_t>(static_cast<py::ssize_t>(found.size()), found.data());
  });
  module.def("read_big_endian",
             [](int file, py::handle offsets_, Index word_bytes, py::handle out_, int threads) {
               const auto offsets = view<const std::int64_t, 1>(offsets_, "offsets", {kAny});
               const auto out = as_bytes(out_, offsets.shape[0]);
               without_gil(threads, [&](const Execution &run) {
                 read_big_endian(file, offsets, word_bytes, out, run);
               });
             });
  module.def("read_miriad_flags", [](int file, py::handle bits_, py::handle out_, int threads) {
    const auto bits = view<const std::int64_t, 1>(bits_, "first_bits", {kAny});
    const auto out = view<Flag, 2>(out_, "out", {bits.shape[0], kAny});
    without_gil(threads, [&](const Execution &run) { read_miriad_flags(file, bits, out, run); });
  });
}

} // namespace

void bind_files(py::module_ &module) {
  bind_miriad(module);
  py::register_local_exception<DamagedFile>(module, "DamagedFile", PyExc_OSError);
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
        const auto bytes = as_bytes(out_, rows.shape[0]);
        std::vector<ByteRun> runs;
        for (Index k = 0; k < table.shape[0]; ++k)
          runs.push_back({table(k, 0), table(k, 1), table(k, 2), table(k, 3)});
        return without_gil(
            threads, [&](const Execution &run) { return self.read(file, rows, runs, bytes, run); });
      });
}

} // namespace delayspec::bindings
