// corruptions BUG
// Makes one mistake with an object. The tests know the functions by name, so build it without optimisation.
#include <cstdint>
#include <functional>
#include <map>
#include <string>
#include <thread>
#include <vector>

namespace shop
{
struct Order {
    long id, amount;
};

struct alignas(128) Counter {
    long value;
};

struct Tariff {
    virtual long rate() { return 1; }
};

Order *order;
Tariff *tariff;
Counter *counter;
char *name;
std::vector<long> prices;

void open() { order = new Order{1, 2}; }

void close() { delete order; }

void close_again() { delete order; }

long amount() { return order->amount; }

void make_tariff() { tariff = new Tariff; }

void drop_tariff() { ::operator delete(tariff); }

__attribute__((optimize("O1"))) long charge() { return tariff->rate(); }

void make_counter() { counter = new Counter{}; }

void drop_counter() { delete counter; }

void count() { counter->value = 1; }

void make_name(size_t length) { name = new char[length]; }

void end_name(size_t length) { name[length] = '\0'; }

void drop_name() { delete[] name; }

void list_prices() { prices.assign(4, 1); }

void add_price() { prices.push_back(5); }

long price_at(std::vector<long>::iterator place) { return *place; }
} // namespace shop

static void overrun_name(size_t length)
{
    shop::make_name(length);
    shop::end_name(length);
    shop::drop_name();
}

static void use_stale_iterator()
{
    shop::list_prices();
    auto first = shop::prices.begin();
    shop::add_price();
    shop::price_at(first);
}

// In a crowd a few blocks still get guards. Such a one ends at a page's end, and is passed over.
static void call_deleted_object_in_crowd()
{
    for (int i = 0; i < 12000; i++)
        shop::open();
    do
        shop::make_tariff();
    while ((reinterpret_cast<uintptr_t>(shop::tariff) + 16) % 4096 == 0);
    shop::drop_tariff();
    shop::charge();
}

static void in_threads(std::vector<std::function<void()>> steps)
{
    for (auto &step : steps)
        std::thread(step).join();
}

int main(int argc, char **argv)
{
    using namespace shop;
    std::map<std::string, std::function<void()>> bugs = {
        {"none",
         [] {
             open(), amount(), close(), list_prices(), add_price(), in_threads({open, close});
         }},
        {"read-after-delete", [] { open(), close(), amount(); }},
        {"read-in-thread",
         [] {
             in_threads({open, close, amount});
         }},
        {"aligned-write", [] { make_counter(), drop_counter(), count(); }},
        {"double-delete", [] { open(), close(), close_again(); }},
        {"overflow", [] { overrun_name(32); }},
        {"slack", [] { overrun_name(5); }},
        {"stale-iterator", use_stale_iterator},
        {"virtual-call-in-crowd", call_deleted_object_in_crowd},
    };
    bugs.at(argv[argc - 1])();
}
