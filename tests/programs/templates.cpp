// Functions of a program that could pass for a library's. Each holds its own number of MiB.
#include "templates.hpp"

#include <vector>

template <class T> std::vector<T> load_column(int rows) { return std::vector<T>(rows); }

namespace core
{
std::vector<char> load_text() { return std::vector<char>(2 << 20); }
} // namespace core

int main()
{
    auto column = load_column<char>(3 << 20);
    auto text = core::load_text();
    delete[] in_header();
    return column[0] + text[0];
}
