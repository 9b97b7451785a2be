// Reads a topology and a list of flows, in the forms of HPCC and ConWeave. It shares no code with
// francis, so that a mistake in one reader cannot hide a mistake in the other.
#pragma once

#include <fstream>
#include <ns3/data-rate.h>
#include <ns3/nstime.h>
#include <sstream>
#include <stdexcept>
#include <string>
#include <vector>

struct Link {
    uint32_t a, b;
    ns3::DataRate rate;
    ns3::Time delay;
    double loss;
};

struct Topology {
    std::vector<bool> isSwitch;
    std::vector<Link> links;

    bool IsHost(uint32_t node) const { return node < isSwitch.size() && !isSwitch[node]; }
};

struct Flow {
    uint32_t src, dst;
    uint64_t bytes;
    ns3::Time start;
};

inline void Require(bool condition, const std::string& message) {
    if (!condition) {
        throw std::runtime_error(message);
    }
}

inline Topology ReadTopology(const std::string& path) {
    std::ifstream file(path);
    Require(file.is_open(), "cannot read " + path);
    uint32_t nodes = 0, switches = 0, links = 0;
    file >> nodes >> switches >> links;
    Require(file && nodes <= 65536, path + ": expected the numbers of nodes, switches and links");
    Topology topology{std::vector<bool>(nodes), {}};
    for (uint32_t count = 0, id = 0; count < switches; count++) {
        Require(file >> id && id < nodes, path + ": expected the id of a switch");
        topology.isSwitch[id] = true;
    }
    std::vector<bool> isLinked(nodes);
    while (topology.links.size() < links) {
        auto place = path + ": link " + std::to_string(topology.links.size() + 1);
        Link link{};
        file >> link.a >> link.b >> link.rate >> link.delay >> link.loss;
        Require(file && link.a < nodes && link.b < nodes && link.rate.GetBitRate() > 0,
                place + ": expected two nodes, rate, delay and loss");
        for (auto end : {link.a, link.b}) {
            Require(topology.isSwitch[end] || !isLinked[end], place + ": a host has two links");
            isLinked[end] = true;
        }
        topology.links.push_back(link);
    }
    return topology;
}

inline std::vector<Flow> ReadFlows(const std::string& path, const Topology& topology) {
    std::ifstream file(path);
    Require(file.is_open(), "cannot read " + path);
    size_t count = 0;
    Require(file >> count && count > 0, path + ": expected the number of flows");
    std::vector<Flow> flows;
    while (flows.size() < count) {
        auto place = path + ": flow " + std::to_string(flows.size() + 1);
        std::string line;
        std::getline(file >> std::ws, line);
        std::istringstream words(line);
        std::vector<double> cells;
        for (double cell = 0; words >> cell && cell >= 0;) {
            cells.push_back(cell);
        }
        Require(cells.size() == 5 || cells.size() == 6, place + ": expected 5 or 6 numbers");
        Flow flow{uint32_t(cells[0]), uint32_t(cells[1]), uint64_t(cells[cells.size() - 2]),
                  ns3::NanoSeconds(std::llround(cells.back() * 1e9))};
        Require(topology.IsHost(flow.src) && topology.IsHost(flow.dst) && flow.src != flow.dst,
                place + ": expected two different hosts");
        Require(flow.bytes > 0, place + ": expected at least 1 byte");
        flows.push_back(flow);
    }
    return flows;
}
