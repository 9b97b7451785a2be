// Per-flow ECMP. ns-3's own RandomEcmpRouting chooses a path for each packet instead.
#pragma once

#include <map>
#include <ns3/hash.h>
#include <ns3/ipv4-route.h>
#include <ns3/ipv4-routing-protocol.h>
#include <ns3/net-device.h>
#include <ns3/output-stream-wrapper.h>
#include <vector>

class Ecmp : public ns3::Ipv4RoutingProtocol {
  public:
    // Each node needs its own salt, or all the tiers would make the same choice.
    explicit Ecmp(uint32_t salt) : m_salt(salt) {}

    void AddNextHop(ns3::Ipv4Address destination, ns3::Ptr<ns3::NetDevice> device) {
        m_nextHops[destination].push_back(device);
    }

    // Only hosts send, and a host has one link.
    ns3::Ptr<ns3::Ipv4Route> RouteOutput(ns3::Ptr<ns3::Packet>, const ns3::Ipv4Header& header,
                                         ns3::Ptr<ns3::NetDevice>,
                                         ns3::Socket::SocketErrno& error) override {
        auto route = Route(header.GetDestination(), 0);
        error = route ? ns3::Socket::ERROR_NOTERROR : ns3::Socket::ERROR_NOROUTETOHOST;
        return route;
    }

    bool RouteInput(ns3::Ptr<const ns3::Packet> packet, const ns3::Ipv4Header& header,
                    ns3::Ptr<const ns3::NetDevice> device, UnicastForwardCallback forward,
                    MulticastForwardCallback, LocalDeliverCallback deliver,
                    ErrorCallback) override {
        if (header.GetDestination() == OwnAddress()) {
            deliver(packet, header, m_ipv4->GetInterfaceForDevice(device));
            return true;
        }
        uint32_t key[] = {m_salt, header.GetSource().Get(), header.GetDestination().Get(), 0};
        // TCP's header starts with the two ports.
        packet->CopyData(reinterpret_cast<uint8_t*>(&key[3]), sizeof key[3]);
        auto hash = ns3::Hash32(reinterpret_cast<const char*>(key), sizeof key);
        auto route = Route(header.GetDestination(), hash);
        if (route) {
            forward(route, packet, header);
        }
        return bool(route);
    }

    void SetIpv4(ns3::Ptr<ns3::Ipv4> ipv4) override { m_ipv4 = ns3::PeekPointer(ipv4); }

    // The routes never change.
    void NotifyInterfaceUp(uint32_t) override {}
    void NotifyInterfaceDown(uint32_t) override {}
    void NotifyAddAddress(uint32_t, ns3::Ipv4InterfaceAddress) override {}
    void NotifyRemoveAddress(uint32_t, ns3::Ipv4InterfaceAddress) override {}

    void PrintRoutingTable(ns3::Ptr<ns3::OutputStreamWrapper> out, ns3::Time::Unit) const override {
        for (const auto& [destination, devices] : m_nextHops) {
            *out->GetStream() << destination << ": " << devices.size() << " next hops\n";
        }
    }

  private:
    // Interface 0 is the loopback, and all the others have the node's one address.
    ns3::Ipv4Address OwnAddress() const { return m_ipv4->GetAddress(1, 0).GetLocal(); }

    ns3::Ptr<ns3::Ipv4Route> Route(ns3::Ipv4Address destination, uint32_t hash) const {
        auto found = m_nextHops.find(destination);
        if (found == m_nextHops.end()) {
            return nullptr;
        }
        auto route = ns3::Create<ns3::Ipv4Route>();
        route->SetSource(OwnAddress());
        route->SetDestination(destination);
        route->SetGateway(ns3::Ipv4Address::GetZero());
        route->SetOutputDevice(found->second[hash % found->second.size()]);
        return route;
    }

    uint32_t m_salt;
    ns3::Ipv4* m_ipv4 = nullptr;
    std::map<ns3::Ipv4Address, std::vector<ns3::Ptr<ns3::NetDevice>>> m_nextHops;
};
