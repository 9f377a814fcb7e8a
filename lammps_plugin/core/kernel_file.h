// The kernel file. pygld/_kernel_file.py reads the same grammar, rule for rule.
#pragma once

#include "kernel_table.h"

namespace gld {

// Throws std::runtime_error with the file's name and the line.
KernelTable read_kernel(const std::string &path);

} // namespace gld
