// Patterns of C++'s new and delete.
#include "pattern.h"

#include <list>
#include <map>
#include <memory>
#include <string>
#include <unordered_map>
#include <vector>

static uint64_t seed = 1;

struct Shape {
    virtual ~Shape() = default;
};

template <int Corners> struct Polygon : Shape {
    float corners[2 * Corners];
    Polygon() { corners[0] = 0; }
};

// Objects and arrays replace each other.
static void objects()
{
    std::vector<std::unique_ptr<Shape>> shapes(2000);
    std::vector<std::unique_ptr<char[]>> labels(2000);
    for (long step = 0; step < 6000000; step++) {
        shapes[random_below(&seed, 1000)].reset(new Polygon<3>);
        shapes[1000 + random_below(&seed, 1000)].reset(new Polygon<12>);
        labels[random_below(&seed, 2000)].reset(new char[small_size(&seed, 200)]);
    }
}

// The standard containers are filled, copied and dropped.
static void containers()
{
    size_t total = 0;
    for (int round = 0; round < 30; round++) {
        std::map<uint32_t, std::string> names;
        std::unordered_map<uint32_t, std::vector<long>> groups;
        std::list<std::shared_ptr<std::string>> recent;
        for (long i = 0; i < 20000; i++) {
            std::string &name = names[random_below(&seed, 10000)] = std::string(small_size(&seed, 120), 'x');
            groups[random_below(&seed, 4000)].push_back(i);
            recent.push_back(std::make_shared<std::string>(name + name));
        }
        total += decltype(names)(names).size() + decltype(groups)(groups).size() + recent.size();
    }
    printf("%zu\n", total);
}

int main(int argc, char **argv)
{
    static const pattern patterns[] = {{"new-delete", objects}, {"containers", containers}, {}};
    return run_pattern(patterns, argc, argv);
}
