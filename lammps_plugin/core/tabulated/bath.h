// The tabulated model: friction from a history of displacements, and noise from the square root of
// the memory matrix at each frequency.
#pragma once

#include "core/common/bath.h"
#include "kernel_table.h"

namespace gld::tabulated {

std::unique_ptr<Bath> create_bath(KernelTable kernel, const Settings &, Communicator &, Threads &);

} // namespace gld::tabulated
