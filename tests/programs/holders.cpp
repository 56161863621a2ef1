// A known holder behind the standard containers.
#include <vector>

namespace shop
{
struct Stock {
    std::vector<std::vector<int>> shelves;

    __attribute__((noipa)) void fill(int count)
    {
        for (int i = 0; i < count; i++)
            shelves[i].resize(1024);
    }
};
} // namespace shop

int main()
{
    shop::Stock stock;
    stock.shelves.resize(65536);
    stock.fill(65536);
}
