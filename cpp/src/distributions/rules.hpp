#pragma once

// Compressing many rules at once is faster than the methods in delayspec/law.hpp.

#include "delayspec/law.hpp"

namespace delayspec {

double total_weight(const Rule &rule);

/// Makes each rule the Gauss rule of at most `size` nodes.
void compress_rules(const std::vector<Rule *> &rules, Index size);

/// Adds each of the `others` to the distribution that `totals` holds as (distribution, row, node).
void add_to_rows(std::vector<Law> others, View<double, 3> totals);

} // namespace delayspec
