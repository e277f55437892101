#include "delayspec/execution.hpp"

namespace delayspec {

const char *instruction_set() { return DELAYSPEC_ISA; }

} // namespace delayspec
