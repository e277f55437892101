#include "convert.hpp"
#include "input/chunk_reader.hpp"
#include "input/miriad.hpp"
#include "input/table_flags.hpp"
#include "output/shuffle.hpp"

namespace delayspec::bindings {
namespace {

View<std::uint8_t, 2> as_bytes(py::handle object, Index rows) {
  const auto out = view<std::int8_t, 2>(object, "out", {rows, kAny});
  return {reinterpret_cast<std::uint8_t *>(out.data), out.shape, out.strides};
}

std::vector<ByteRun> as_runs(py::handle object) {
  const auto table = view<const std::int64_t, 2>(object, "runs", {kAny, 4});
  std::vector<ByteRun> runs;
  for (Index k = 0; k < table.shape[0]; ++k)
    runs.push_back({table(k, 0), table(k, 1), table(k, 2), table(k, 3)});
  return runs;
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
  module.def("is_safe_to_map", &is_safe_to_map);
  py::class_<MappedRows>(module, "MappedRows", py::module_local());
  py::class_<ChunkReader>(module, "ChunkReader", py::module_local())
      .def(py::init(
          [](py::handle table_, Index columns, Index chunk_rows, Index row_bytes, Index budget) {
            const auto table = view<const std::int64_t, 2>(table_, "chunks", {kAny, 3});
            std::vector<StoredChunk> chunks;
            for (Index k = 0; k < table.shape[0]; ++k)
              chunks.push_back({table(k, 0), table(k, 1), table(k, 2)});
            return ChunkReader(std::move(chunks), columns, chunk_rows, row_bytes, budget);
          }))
      .def("rows_are_alike",
           [](ChunkReader &self, int file, py::handle rows_, py::handle runs_) {
             const auto rows = view<const std::int64_t, 1>(rows_, "rows", {kAny});
             const auto runs = as_runs(runs_);
             return without_gil(
                 1, [&](const Execution &) { return self.rows_are_alike(file, rows, runs); });
           })
      .def("map",
           [](const ChunkReader &self, int file, py::handle rows_, py::handle runs_, int threads) {
             const auto rows = view<const std::int64_t, 1>(rows_, "rows", {kAny});
             const auto runs = as_runs(runs_);
             return without_gil(
                 threads, [&](const Execution &run) { return self.map(file, rows, runs, run); });
           })
      .def("read", [](ChunkReader &self, int file, py::handle rows_, py::handle runs_,
                      py::handle out_, int threads) {
        const auto rows = view<const std::int64_t, 1>(rows_, "rows", {kAny});
        const auto runs = as_runs(runs_);
        const auto bytes = as_bytes(out_, rows.shape[0]);
        without_gil(threads,
                    [&](const Execution &run) { self.read(file, rows, runs, bytes, run); });
      });
  // This keeps the GIL, since it takes less time than waiting to get the GIL back could.
  module.def("shuffle_bytes", [](py::handle values_, Index size, py::handle out_) {
    const auto values = view<const std::int8_t, 1>(values_, "values", {kAny});
    const auto out = view<std::int8_t, 1>(out_, "out", values.shape);
    shuffle_bytes(reinterpret_cast<const std::uint8_t *>(values.data),
                  values.shape[0] / std::max<Index>(size, 1), size,
                  reinterpret_cast<std::uint8_t *>(out.data));
  });
  module.def("add_table_flags", [](py::handle stored_, py::handle table_, py::handle first_,
                                   py::handle second_, py::handle out_, int threads) {
    const auto out = view<Flag, 2>(out_, "out", {kAny, kAny});
    const auto stored = view<const Flag, 2>(stored_, "stored", out.shape);
    const auto table = view<const Flag, 2>(table_, "table", {kAny, out.shape[1]});
    const auto first = view<const std::int64_t, 1>(first_, "first", {out.shape[0]});
    const auto second = view<const std::int64_t, 1>(second_, "second", {out.shape[0]});
    check_indices(first, 0, table.shape[0], "first");
    check_indices(second, 0, table.shape[0], "second");
    without_gil(threads, [&](const Execution &run) {
      add_table_flags(stored, table, first, second, out, run);
    });
  });
}

} // namespace delayspec::bindings
