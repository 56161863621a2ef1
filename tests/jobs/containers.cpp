// Heavy on templates, so that compiling it keeps the compiler's allocator busy.
#include <map>
#include <regex>
#include <string>
#include <vector>

std::map<std::string, std::vector<long>> index_words(const std::string &text)
{
    std::map<std::string, std::vector<long>> places;
    const std::regex word("[a-z]+");
    for (std::sregex_iterator match(text.begin(), text.end(), word), end; match != end; ++match)
        places[match->str()].push_back(match->position());
    return places;
}
