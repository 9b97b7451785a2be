// Runs a list of flows through a topology in ns-3, and prints their completion times as CSV.
// docs/ns3.md describes the model.

#include "replay.h"
#include <iostream>
#include <ns3/command-line.h>
#include <ns3/rng-seed-manager.h>

int main(int argc, char** argv) try {
    // A frame takes 302.8 ns at 40 Gbit/s, so whole nanoseconds would change the rate.
    ns3::Time::SetResolution(ns3::Time::PS);
    std::string topologyPath, flowsPath;
    uint32_t buffer = 100, seed = 1;
    TcpSettings tcp;
    ns3::CommandLine options;
    options.AddValue("topology", "The topology file", topologyPath);
    options.AddValue("flows", "The flow file", flowsPath);
    options.AddValue("buffer", "The size of a switch's queues, in full frames", buffer);
    options.AddValue("seed", "The seed of ECMP's hash and of random loss", seed);
    options.AddValue("min-rto", "The minimum retransmission timeout", tcp.minRto);
    options.AddValue("delayed-ack", "The longest delay of an ACK", tcp.delayedAck);
    options.AddValue("syn-timeout", "The time before a SYN is sent again", tcp.synTimeout);
    options.AddValue("linux-rules", "Add three rules of Linux's TCP", tcp.hasLinuxRules);
    options.Parse(argc, argv);
    Require(!topologyPath.empty() && !flowsPath.empty(), "give --topology=FILE and --flows=FILE");
    Require(buffer >= 1 && buffer <= 100000, "--buffer must be from 1 to 100000");

    tcp.MakeDefault();
    ns3::RngSeedManager::SetRun(seed);
    auto topology = ReadTopology(topologyPath);
    Network network(topology, buffer, seed);
    Replay replay(network, ReadFlows(flowsPath, topology), tcp);
    ns3::Simulator::Run();
    replay.Write(std::cout);
    std::cerr << network.Drops() << " frames were dropped by full queues.\n";
    ns3::Simulator::Destroy();
} catch (const std::exception& error) {
    std::cerr << argv[0] << ": " << error.what() << '\n';
    return 2;
}
