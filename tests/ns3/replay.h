// Opens each flow at its start, and notes when its receiver has the last byte.
#pragma once

#include "network.h"
#include "tcp.h"
#include <iomanip>
#include <ns3/inet-socket-address.h>
#include <set>

class Replay {
  public:
    Replay(const Network& network, const std::vector<Flow>& flows, const TcpSettings& tcp)
        : m_network(network), m_tcp(tcp), m_unfinished(flows.size()) {
        Require(flows.size() <= MAX_FLOWS, "more than " + std::to_string(MAX_FLOWS) + " flows");
        std::set<uint32_t> hosts;
        for (const auto& flow : flows) {
            ns3::Simulator::Schedule(flow.start, &Replay::Connect, this, m_transfers.size());
            m_transfers.push_back({flow, flow.bytes, flow.bytes, nullptr, {}});
            hosts.insert({flow.src, flow.dst});
        }
        for (auto host : hosts) {
            auto queue = network.HostQueue(host);
            queue->TraceConnectWithoutContext("Enqueue", ns3::MakeCallback(&Replay::OnEnqueue, this));
            queue->TraceConnectWithoutContext("Dequeue", ns3::MakeCallback(&Replay::OnDequeue, this));
            auto listener = ns3::CreateObject<Receiver>(tcp.hasLinuxRules);
            listener->Install(network.Node(host), ns3::CreateObject<ns3::TcpLinuxReno>());
            listener->Bind(ns3::InetSocketAddress(LISTENING_PORT));
            listener->Listen();
            listener->SetAcceptCallback({}, ns3::MakeCallback(&Replay::Accept, this));
        }
    }

    // Writes a row for each flow, in the order of the list.
    void Write(std::ostream& out) const {
        Require(m_unfinished == 0, std::to_string(m_unfinished) + " flows did not finish");
        auto ms = [](ns3::Time time) { return time.GetPicoSeconds() / 1e9; };
        out << "src,dst,bytes,start_ms,fct_ms,retransmissions,timeouts\n";
        out << std::fixed << std::setprecision(6);
        for (const auto& transfer : m_transfers) {
            const auto& flow = transfer.flow;
            out << 'h' << flow.src << ",h" << flow.dst << ',' << flow.bytes << ',' << ms(flow.start)
                << ',' << ms(transfer.end - flow.start) << ',' << transfer.sender->retransmissions
                << ',' << transfer.sender->timeouts << '\n';
        }
    }

  private:
    // A flow's source port gives its place in the list.
    static constexpr uint16_t FIRST_PORT = 10000;
    static constexpr uint16_t LISTENING_PORT = 5001;
    static constexpr size_t MAX_FLOWS = 50000;

    struct Transfer {
        Flow flow;
        uint64_t unsent, unreceived;
        ns3::Ptr<Sender> sender;
        ns3::Time end;
    };

    Transfer& At(const ns3::Address& source) {
        return m_transfers.at(ns3::InetSocketAddress::ConvertFrom(source).GetPort() - FIRST_PORT);
    }

    void Connect(size_t index) {
        auto& transfer = m_transfers[index];
        auto sender = transfer.sender = ns3::CreateObject<Sender>(m_tcp.hasLinuxRules);
        sender->InstallOn(m_network.Node(transfer.flow.src));
        sender->SetSendCallback(ns3::MakeCallback(&Replay::Send, this));
        sender->Bind(ns3::InetSocketAddress(uint16_t(FIRST_PORT + index)));
        ns3::InetSocketAddress receiver(Network::Address(transfer.flow.dst), LISTENING_PORT);
        Require(sender->Connect(receiver) == 0, "flow " + std::to_string(index + 1) + ": no path");
    }

    // ns-3 calls this when the connection is open, and whenever its buffer has room.
    void Send(ns3::Ptr<ns3::Socket> socket, uint32_t) {
        ns3::Address source;
        socket->GetSockName(source);
        auto& unsent = At(source).unsent;
        if (auto bytes = std::min<uint64_t>(unsent, socket->GetTxAvailable())) {
            unsent -= bytes;
            socket->Send(ns3::Create<ns3::Packet>(uint32_t(bytes)));
        }
    }

    void Accept(ns3::Ptr<ns3::Socket> socket, const ns3::Address&) {
        socket->SetRecvCallback(ns3::MakeCallback(&Replay::Receive, this));
    }

    void Receive(ns3::Ptr<ns3::Socket> socket) {
        ns3::Address source;
        while (auto data = socket->RecvFrom(source)) {
            auto& transfer = At(source);
            transfer.unreceived -= data->GetSize();
            if (transfer.unreceived == 0) {
                transfer.end = ns3::Simulator::Now();
                if (--m_unfinished == 0) {
                    ns3::Simulator::Stop();
                }
            }
        }
    }

    // Null for a receiver's frame.
    ns3::Ptr<Sender> SenderOf(ns3::Ptr<const ns3::Packet> frame) const {
        constexpr uint32_t TCP = PPP_HEADER + 20;
        uint8_t start[TCP + 2];
        frame->CopyData(start, sizeof start);
        int port = start[TCP] << 8 | start[TCP + 1];
        return port == LISTENING_PORT ? nullptr : m_transfers.at(port - FIRST_PORT).sender;
    }

    void OnEnqueue(ns3::Ptr<const ns3::Packet> frame) {
        if (auto sender = SenderOf(frame)) {
            sender->OnEnqueue();
        }
    }

    void OnDequeue(ns3::Ptr<const ns3::Packet> frame) {
        if (auto sender = SenderOf(frame)) {
            sender->OnDequeue();
        }
    }

    const Network& m_network;
    TcpSettings m_tcp;
    std::vector<Transfer> m_transfers;
    size_t m_unfinished;
};
