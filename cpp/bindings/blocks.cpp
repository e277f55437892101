// A block of raw rows, and the inner loop of a run on it.

#include "block.hpp"
#include "input/mapped_rows.hpp"
#include "support/large_buffers.hpp"

namespace delayspec::bindings {
namespace {

using Int64 = const std::int64_t;

RawGains as_gains(py::handle gains, Index rows, Index channels, Index pols) {
  if (gains.is_none())
    return {};
  const auto [least, most] = gains.attr("usable").cast<std::pair<double, double>>();
  const RawGains checked{field<const Complex, 3>(gains, "factors", {kAny, kAny, channels}),
                         field<Int64, 1>(gains, "first", {rows}),
                         field<Int64, 1>(gains, "second", {rows}),
                         field<Int64, 2>(gains, "feeds", {pols, 2}),
                         least,
                         most};
  check_indices(checked.first, 0, checked.factors.shape[1], "first");
  check_indices(checked.second, 0, checked.factors.shape[1], "second");
  check_indices(checked.feeds, 0, checked.factors.shape[0], "feeds");
  return checked;
}

std::vector<int> as_codes(py::handle codes) {
  std::vector<int> values;
  for (const py::handle code : codes)
    values.push_back(code.cast<int>());
  return values;
}

/// Returns null if the visibilities are in `rows` themselves.
const MappedRows *as_mapped(py::handle mapped, const RawRows &rows) {
  if (mapped.is_none())
    return nullptr;
  const auto &checked = mapped.cast<const MappedRows &>();
  const auto [count, columns] = rows.flags.shape;
  if (checked.rows() != count || checked.row_bytes() != columns * visibility_bytes(rows))
    throw py::value_error("the mapped rows do not fit their flags");
  return &checked;
}

RawSource as_source(py::handle source, const std::vector<StreamRecipe> &recipes) {
  const py::object raw = source.attr("raw");
  const auto flags = field<const Flag, 2>(raw, "flags", {kAny, kAny});
  const py::object mapped = raw.attr("mapped");
  const std::array<Index, 2> data_shape{flags.shape[0], mapped.is_none() ? flags.shape[1] : 0};
  RawSource checked{{either_field<std::complex<float>, Complex, 2>(raw, "stored", data_shape),
                     flags, field<const float, 2>(raw, "nsamples", flags.shape)},
                    as_codes(source.attr("pols")),
                    {},
                    source.attr("units").cast<Index>()};
  checked.holds_integers = raw.attr("holds_integers").cast<bool>();
  checked.conjugated = raw.attr("conjugated").cast<bool>();
  checked.mapped = as_mapped(mapped, checked.rows);
  const auto pols = static_cast<Index>(checked.pols.size());
  if (pols == 0 || flags.shape[1] % pols != 0)
    throw py::value_error("the columns do not fit the polarisations");
  const Index channels = flags.shape[1] / pols;
  if (raw.attr("pols_first").cast<bool>())
    checked.pol_stride = channels;
  else
    checked.channel_stride = pols;
  std::vector<Index> band_sizes;
  for (const py::handle of_band : source.attr("channels")) {
    const auto positions = view<Int64, 1>(of_band, "channels", {kAny});
    check_indices(positions, -1, channels, "channels");
    checked.runs.push_back(channel_runs(positions));
    band_sizes.push_back(positions.shape[0]);
  }
  for (const StreamRecipe &recipe : recipes)
    if (band_sizes.at(recipe.band) != recipe.channels || checked.units < 0 ||
        checked.units >= static_cast<Index>(recipe.scales.size()))
      throw py::value_error("a source does not fit a recipe");
  checked.gains = as_gains(source.attr("gains"), flags.shape[0], channels, pols);
  return checked;
}

void add_rows(py::handle placed, std::int32_t source, Index rows, RowIndex &index) {
  const auto row = field<Int64, 1>(placed, "row", {kAnyOrNone});
  const auto split = field<Int64, 1>(placed, "split", row.shape);
  const auto baseline = field<Int64, 1>(placed, "baseline", row.shape);
  const auto slot = field<Int64, 1>(placed, "slot", row.shape);
  const auto reversed = field<const Flag, 1>(placed, "reversed", row.shape);
  const auto delay = field<const double, 1>(placed, "delay", row.shape);
  const auto integration_time = field<const double, 1>(placed, "integration_time", row.shape);
  check_indices(row, 0, rows, "row");
  check_indices(split, 0, index.shape[0], "split");
  check_indices(baseline, 0, index.shape[1], "baseline");
  check_indices(slot, 0, index.shape[2], "slot");
  for (Index k = 0; k < row.shape[0]; ++k)
    index.add(split(k), baseline(k), slot(k),
              {source, static_cast<std::int32_t>(row(k)), -1, reversed(k) != 0, delay(k),
               integration_time(k)});
}

StreamRecipe as_recipe(py::handle recipe) {
  const auto number = [&](const char *name) { return recipe.attr(name).cast<double>(); };
  const auto truth = [&](const char *name) { return recipe.attr(name).cast<bool>(); };
  const auto scales = field<const double, 2>(recipe, "scales", {kAny, kAny});
  StreamRecipe checked{recipe.attr("band").cast<Index>(),
                       scales.shape[1],
                       {number("first_frequency"), number("channel_spacing")},
                       number("channel_width"),
                       {},
                       {},
                       {truth("flag_zeros"), truth("flag_inpainted")},
                       as_codes(recipe.attr("auto_pols")),
                       truth("always_differences"),
                       truth("inpainted_nights"),
                       number("model_share")};
  for (Index units = 0; units < scales.shape[0]; ++units)
    checked.scales.emplace_back(row_of(scales, units));
  const auto auto_of = [&](py::handle term, const char *name) -> Index {
    const std::vector<int> &pols = checked.auto_pols;
    const auto found = std::find(pols.begin(), pols.end(), term.attr(name).cast<int>());
    if (!pols.empty() && found == pols.end())
      throw py::value_error("a term needs an auto that the recipe lacks");
    return found - pols.begin();
  };
  for (const py::handle term : recipe.attr("terms"))
    checked.terms.push_back({term.attr("coefficient").cast<Complex>(), term.attr("pol").cast<int>(),
                             term.attr("reversed_pol").cast<int>(), auto_of(term, "first_auto"),
                             auto_of(term, "second_auto")});
  if (checked.terms.empty() || checked.terms.size() > 2)
    throw py::value_error("a polarisation has one or two terms");
  return checked;
}

RawBlock as_block(py::handle block, const std::vector<StreamRecipe> &recipes) {
  const auto follows = field<const Flag, 1>(block, "follows", {kAny});
  const auto antennas = field<Int64, 2>(block, "antennas", {kAny, 2});
  const Index splits = block.attr("splits").cast<Index>(), slots = follows.shape[0];
  const Index auto_antennas = block.attr("auto_antennas").cast<Index>();
  if (splits < 1 || auto_antennas < 0)
    throw py::value_error("a block needs a split, and no fewer than zero antennas");
  check_indices(antennas, -1, auto_antennas, "antennas");
  RawBlock checked{
      {},
      {splits, antennas.shape[0], slots},
      {splits, auto_antennas, slots},
      antennas,
      optional_field<const double, 3>(block, "rephasing", {splits, antennas.shape[0], slots}),
      as_cells(block.attr("noise_cells"), slots),
      follows};
  for (const py::handle source : block.attr("sources")) {
    const auto number = static_cast<std::int32_t>(checked.sources.size());
    checked.sources.push_back(as_source(source, recipes));
    const Index rows = checked.sources.back().rows.flags.shape[0];
    for (const py::handle placed : source.attr("crosses"))
      add_rows(placed, number, rows, checked.crosses);
    for (const py::handle placed : source.attr("autos"))
      add_rows(placed, number, rows, checked.autos);
  }
  return checked;
}

std::vector<StreamRecipe> as_recipes(py::handle recipes) {
  std::vector<StreamRecipe> checked;
  for (const py::handle recipe : recipes)
    checked.push_back(as_recipe(recipe));
  if (checked.empty())
    throw py::value_error("a block needs a recipe");
  return checked;
}

} // namespace

LoadedBlock::LoadedBlock(py::object given, py::handle given_recipes, py::object given_amplitudes,
                         int threads)
    : owners{std::move(given), std::move(given_amplitudes)}, recipes(as_recipes(given_recipes)),
      block(as_block(owners[0], recipes)) {
  for (const StreamRecipe &recipe : recipes) {
    const py::object amplitudes = owners[1][py::int_(bands.size())];
    bands.push_back({block, recipe,
                     view<double, 5>(amplitudes, "amplitudes",
                                     {static_cast<Index>(recipe.auto_pols.size()), block.splits(),
                                      block.autos.shape[1], block.slots(), recipe.channels})});
  }
  auto_counts =
      without_gil(threads, [&](const Execution &run) { return prepare_autos(bands, run); });
}

void bind_blocks(py::module_ &module) {
  module.def("start_keeping_buffers", &start_keeping_buffers);
  module.def("stop_keeping_buffers", &stop_keeping_buffers);
  py::class_<LoadedBlock>(module, "LoadedBlock", py::module_local())
      .def(py::init<py::object, py::handle, py::object, int>())
      .def("add_to", &add_to_groups)
      .def("auto_counts",
           [](const LoadedBlock &self) {
             py::list counts;
             for (const AutoCounts &of_antenna : self.auto_counts)
               counts.append(py::make_tuple(of_antenna.filled, of_antenna.negative));
             return counts;
           })
      .def("load_streams", [](const LoadedBlock &self, std::size_t band, Index first_baseline,
                              Index first_slot, bool rephased, py::handle out_, int threads) {
        const StreamBuffer out = as_buffer(out_);
        const auto [splits, baselines, slots, channels] = out.flags.shape;
        if (splits != self.block.splits() || channels != self.recipes.at(band).channels ||
            first_baseline < 0 || first_baseline + baselines > self.block.crosses.shape[1] ||
            first_slot < 0 || first_slot + slots > self.block.slots())
          throw py::value_error("the streams do not lie within the block");
        without_gil(threads, [&](const Execution &run) {
          load_streams(self.bands[band], first_baseline, first_slot, rephased, out, run);
        });
      });
}

} // namespace delayspec::bindings
