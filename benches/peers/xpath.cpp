// Times pugixml or libxml2. Usage: xpath pugixml|libxml2 FILE < PATTERNS
// Prints the seconds and peak bytes of parsing, and then each pattern's median seconds and number of nodes.
// With pugixml-again, it prints only the median seconds of parsing the same bytes from memory.

#include <libxml/parser.h>
#include <libxml/xpath.h>

#include <algorithm>
#include <chrono>
#include <fstream>
#include <functional>
#include <iostream>
#include <iterator>
#include <memory>
#include <pugixml.hpp>
#include <string>
#include <vector>

namespace {

// Compiles a pattern into something that evaluates it and counts its nodes. Compiling is not timed.
using Compiler = std::function<std::function<size_t()>(const std::string&)>;

double seconds(const std::function<void()>& work) {
    const auto start = std::chrono::steady_clock::now();
    work();
    return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
}

double median_seconds(const std::function<void()>& work) {
    std::vector<double> times(9);
    std::generate(times.begin(), times.end(), [&] { return seconds(work); });
    std::sort(times.begin(), times.end());
    return times[times.size() / 2];
}

long peak_bytes() {
    std::ifstream status("/proc/self/status");
    std::string word;
    while (status >> word && word != "VmHWM:") {
    }
    long kibibytes = 0;
    status >> kibibytes;
    return kibibytes * 1024;
}

Compiler load_pugixml(const std::string& file) {
    static pugi::xml_document document;
    if (!document.load_file(file.c_str())) {
        return nullptr;
    }
    return [](const std::string& pattern) {
        const auto query = std::make_shared<pugi::xpath_query>(pattern.c_str());
        return [query] { return query->evaluate_node_set(document).size(); };
    };
}

int parse_again(const std::string& file) {
    std::ifstream stream(file);
    const std::string text(std::istreambuf_iterator<char>(stream), {});
    pugi::xml_document document;
    bool is_parsed = false;
    std::cout << median_seconds([&] { is_parsed = document.load_buffer(text.data(), text.size()); }) << '\n';
    return is_parsed ? 0 : 1;
}

Compiler load_libxml2(const std::string& file) {
    xmlDocPtr document = xmlReadFile(file.c_str(), nullptr, XML_PARSE_HUGE | XML_PARSE_NONET | XML_PARSE_COMPACT);
    if (document == nullptr) {
        return nullptr;
    }
    return [document](const std::string& pattern) {
        xmlXPathOrderDocElems(document);
        xmlXPathContextPtr context = xmlXPathNewContext(document);
        xmlXPathCompExprPtr query = xmlXPathCompile(reinterpret_cast<const xmlChar*>(pattern.c_str()));
        return [context, query] {
            xmlXPathObjectPtr result = xmlXPathCompiledEval(query, context);
            const size_t count = xmlXPathNodeSetGetLength(result->nodesetval);
            xmlXPathFreeObject(result);
            return count;
        };
    };
}

}  // namespace

int main(int argc, char** argv) {
    const std::vector<std::string> arguments(argv, argv + argc);
    if (arguments.at(1) == "pugixml-again") {
        return parse_again(arguments.at(2));
    }
    Compiler compile;
    const double parsing = seconds([&] { compile = (arguments.at(1) == "pugixml" ? load_pugixml : load_libxml2)(arguments.at(2)); });
    if (!compile) {
        return 1;
    }
    std::cout << parsing << ' ' << peak_bytes() << '\n';
    for (std::string pattern; std::getline(std::cin, pattern);) {
        const auto evaluate = compile(pattern);
        size_t count = 0;
        const double time = median_seconds([&] { count = evaluate(); });
        std::cout << time << ' ' << count << '\n';
    }
}
