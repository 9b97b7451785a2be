// Builds the nodes, the links and the routes, with the link model of docs/links.md.
#pragma once

#include "ecmp.h"
#include "input.h"
#include <ns3/drop-tail-queue.h>
#include <ns3/error-model.h>
#include <ns3/internet-stack-helper.h>
#include <ns3/point-to-point-channel.h>
#include <ns3/point-to-point-net-device.h>
#include <queue>

constexpr uint32_t ETHERNET_HEADER = 14;
constexpr uint32_t PPP_HEADER = 2;
constexpr uint32_t FULL_FRAME = 1500 + ETHERNET_HEADER;

// A point-to-point device whose frames are as long as Ethernet's. IP removes the padding again.
class Port : public ns3::PointToPointNetDevice {
  public:
    bool Send(ns3::Ptr<ns3::Packet> packet, const ns3::Address& to, uint16_t protocol) override {
        packet->AddPaddingAtEnd(ETHERNET_HEADER - PPP_HEADER);
        return PointToPointNetDevice::Send(packet, to, protocol);
    }
};

class Network {
  public:
    // `buffer` is the size of each queue of a switch, in full frames.
    Network(const Topology& topology, uint32_t buffer, uint32_t seed)
        : m_neighbours(topology.isSwitch.size()) {
        m_nodes.Create(topology.isSwitch.size());
        ns3::InternetStackHelper stack;
        stack.SetIpv6StackInstall(false);
        stack.Install(m_nodes);
        for (uint32_t node = 0; node < m_nodes.GetN(); node++) {
            m_routers.push_back(ns3::CreateObject<Ecmp>(seed * m_nodes.GetN() + node));
            Node(node)->GetObject<ns3::Ipv4>()->SetRoutingProtocol(m_routers.back());
        }
        for (const auto& link : topology.links) {
            auto channel = ns3::CreateObject<ns3::PointToPointChannel>();
            channel->SetAttribute("Delay", ns3::TimeValue(link.delay));
            for (auto [node, peer] : {std::pair(link.a, link.b), std::pair(link.b, link.a)}) {
                uint32_t bytes = topology.IsHost(node) ? INT32_MAX : buffer * FULL_FRAME;
                auto port = AddPort(node, link, bytes);
                port->Attach(channel);
                m_neighbours[node].push_back({peer, port});
            }
        }
        for (uint32_t node = 0; node < m_nodes.GetN(); node++) {
            if (topology.IsHost(node)) {
                AddRoutesTo(node);
            }
        }
    }

    static ns3::Ipv4Address Address(uint32_t node) { return ns3::Ipv4Address(0x0a000001 + node); }

    ns3::Ptr<ns3::Node> Node(uint32_t node) const { return m_nodes.Get(node); }

    ns3::Ptr<ns3::Queue<ns3::Packet>> HostQueue(uint32_t host) const {
        Require(!m_neighbours[host].empty(), "h" + std::to_string(host) + " has no link");
        return m_neighbours[host].front().port->GetQueue();
    }

    // The frames that found a queue full.
    uint64_t Drops() const {
        uint64_t drops = 0;
        for (const auto& neighbours : m_neighbours) {
            for (const auto& neighbour : neighbours) {
                drops += neighbour.port->GetQueue()->GetTotalDroppedPackets();
            }
        }
        return drops;
    }

  private:
    struct Neighbour {
        uint32_t node;
        ns3::Ptr<Port> port;
    };

    // ns-3's helpers would put a queueing discipline in front of the drop-tail queue.
    ns3::Ptr<Port> AddPort(uint32_t node, const Link& link, uint32_t queueBytes) {
        auto port = ns3::CreateObject<Port>();
        port->SetAddress(ns3::Mac48Address::Allocate());
        port->SetDataRate(link.rate);
        auto queue = ns3::CreateObject<ns3::DropTailQueue<ns3::Packet>>();
        queue->SetMaxSize(ns3::QueueSize(ns3::BYTES, queueBytes));
        port->SetQueue(queue);
        if (link.loss > 0) {
            auto loss = ns3::CreateObject<ns3::RateErrorModel>();
            loss->SetUnit(ns3::RateErrorModel::ERROR_UNIT_PACKET);
            loss->SetRate(link.loss);
            port->SetReceiveErrorModel(loss);
        }
        Node(node)->AddDevice(port);
        auto ipv4 = Node(node)->GetObject<ns3::Ipv4>();
        auto interface = ipv4->AddInterface(port);
        ipv4->AddAddress(interface, ns3::Ipv4InterfaceAddress(Address(node), "255.0.0.0"));
        ipv4->SetUp(interface);
        return port;
    }

    // Gives each node all its next hops on shortest paths, by a breadth-first search from the host.
    void AddRoutesTo(uint32_t host) {
        std::vector<int> hops(m_nodes.GetN(), -1);
        hops[host] = 0;
        for (std::queue<uint32_t> next({host}); !next.empty(); next.pop()) {
            auto node = next.front();
            for (const auto& [peer, port] : m_neighbours[node]) {
                if (hops[peer] < 0) {
                    hops[peer] = hops[node] + 1;
                    next.push(peer);
                } else if (hops[peer] < hops[node]) {
                    m_routers[node]->AddNextHop(Address(host), port);
                }
            }
        }
    }

    ns3::NodeContainer m_nodes;
    std::vector<ns3::Ptr<Ecmp>> m_routers;
    std::vector<std::vector<Neighbour>> m_neighbours;
};
