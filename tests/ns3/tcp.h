// ns-3's TCP, with Linux's settings and the few rules of Linux that docs/ns3.md lists.
#pragma once

#include <ns3/boolean.h>
#include <ns3/config.h>
#include <ns3/node.h>
#include <ns3/rtt-estimator.h>
#include <ns3/simulator.h>
#include <ns3/tcp-l4-protocol.h>
#include <ns3/tcp-linux-reno.h>
#include <ns3/tcp-prr-recovery.h>
#include <ns3/tcp-socket-base.h>
#include <ns3/tcp-tx-buffer.h>
#include <ns3/uinteger.h>

struct TcpSettings {
    ns3::Time minRto = ns3::MilliSeconds(200);
    ns3::Time delayedAck = ns3::MilliSeconds(40);
    ns3::Time synTimeout = ns3::Seconds(1);
    // Whether the three classes below add their rules of Linux to ns-3's own TCP.
    bool hasLinuxRules = true;

    void MakeDefault() const {
        using namespace ns3;
        Config::SetDefault("ns3::TcpSocket::SegmentSize", UintegerValue(1448));
        Config::SetDefault("ns3::TcpSocket::InitialCwnd", UintegerValue(10));
        Config::SetDefault("ns3::TcpSocket::SndBufSize", UintegerValue(4 << 20));
        Config::SetDefault("ns3::TcpSocket::RcvBufSize", UintegerValue(6 << 20));
        Config::SetDefault("ns3::TcpSocket::TcpNoDelay", BooleanValue(true));
        Config::SetDefault("ns3::TcpSocket::DelAckTimeout", TimeValue(delayedAck));
        Config::SetDefault("ns3::TcpSocket::ConnTimeout", TimeValue(synTimeout));
        Config::SetDefault("ns3::TcpSocket::DataRetries", UintegerValue(15));
        Config::SetDefault("ns3::TcpSocketBase::Sack", BooleanValue(true));
        Config::SetDefault("ns3::TcpSocketBase::Timestamp", BooleanValue(true));
        Config::SetDefault("ns3::TcpSocketBase::MinRto", TimeValue(minRto));
        // Linux adds its minimum to the smoothed round-trip time, as RFC 6298 adds the granularity.
        Config::SetDefault("ns3::TcpSocketBase::ClockGranularity", TimeValue(minRto));
    }
};

// Reno whose window grows only while the sender uses it (RFC 2861). ns-3.37 lacks this rule, so a
// flow that its own link limits would get a window of any size.
class Reno : public ns3::TcpLinuxReno {
  public:
    explicit Reno(bool hasRule) : m_hasRule(hasRule) {}

    // Remembers the greatest use of the window, until the data of that moment is acknowledged.
    void OnSent(ns3::SequenceNumber32 acked, ns3::SequenceNumber32 sent, bool isWindowFull) {
        uint32_t outstanding = sent - acked;
        if (acked >= m_until || isWindowFull || (!m_wasFull && outstanding > m_outstanding)) {
            m_wasFull = isWindowFull;
            m_outstanding = outstanding;
            m_until = sent;
        }
    }

    void IncreaseWindow(ns3::Ptr<ns3::TcpSocketState> tcb, uint32_t segmentsAcked) override {
        bool isSlowStart = tcb->m_cWnd < tcb->m_ssThresh;
        if (!m_hasRule || m_wasFull || (isSlowStart && tcb->m_cWnd < 2 * m_outstanding)) {
            TcpLinuxReno::IncreaseWindow(tcb, segmentsAcked);
        }
    }

  private:
    bool m_hasRule;
    bool m_wasFull = false;
    uint32_t m_outstanding = 0;
    ns3::SequenceNumber32 m_until;
};

class Socket : public ns3::TcpSocketBase {
  public:
    void Install(ns3::Ptr<ns3::Node> node, ns3::Ptr<ns3::TcpCongestionOps> congestionControl) {
        SetNode(node);
        SetTcp(node->GetObject<ns3::TcpL4Protocol>());
        SetRtt(ns3::CreateObject<ns3::RttMeanDeviation>());
        SetCongestionControlAlgorithm(congestionControl);
        SetRecoveryAlgorithm(ns3::CreateObject<ns3::TcpPrrRecovery>());
    }
};

// A sender that waits while its frames wait in the host's queue, as with TCP Small Queues.
class Sender : public Socket {
  public:
    explicit Sender(bool hasLinuxRules)
        : m_hostFrames(hasLinuxRules ? HOST_FRAMES : UINT32_MAX),
          m_reno(ns3::CreateObject<Reno>(hasLinuxRules)) {}

    void InstallOn(ns3::Ptr<ns3::Node> node) { Install(node, m_reno); }

    void OnEnqueue() { m_queued++; }

    void OnDequeue() {
        if (m_queued-- == m_hostFrames) {
            ns3::Simulator::ScheduleNow(&Sender::Resume, this);
        }
    }

    uint32_t retransmissions = 0;
    uint32_t timeouts = 0;

  protected:
    uint32_t AvailableWindow() const override {
        return m_queued < m_hostFrames ? Socket::AvailableWindow() : 0;
    }

    uint32_t SendDataPacket(ns3::SequenceNumber32 seq, uint32_t size, bool withAck) override {
        retransmissions += seq < m_tcb->m_highTxMark;
        auto sent = Socket::SendDataPacket(seq, size, withAck);
        bool isWindowFull = Socket::AvailableWindow() < m_tcb->m_segmentSize;
        m_reno->OnSent(m_txBuffer->HeadSequence(), m_tcb->m_highTxMark, isWindowFull);
        return sent;
    }

    // Timestamps count whole milliseconds, so Linux times a segment by its own clock.
    void EstimateRtt(const ns3::TcpHeader& header) override {
        bool hasTimestamps = std::exchange(m_timestampEnabled, false);
        Socket::EstimateRtt(header);
        m_timestampEnabled = hasTimestamps;
    }

    void ReTxTimeout() override {
        timeouts += UnAckDataCount() > 0;
        Socket::ReTxTimeout();
    }

  private:
    void Resume() {
        if (m_state == ESTABLISHED) {
            SendPendingData(true);
        }
    }

    // How many frames of one flow may wait in its host's queue.
    static constexpr uint32_t HOST_FRAMES = 2;
    uint32_t m_hostFrames;
    ns3::Ptr<Reno> m_reno;
    uint32_t m_queued = 0;
};

// A receiver with Linux's quick ACKs: at the start and after a pause, it acknowledges each segment.
class Receiver : public Socket {
  public:
    explicit Receiver(bool hasRule) : m_hasRule(hasRule) {}

  protected:
    ns3::Ptr<ns3::TcpSocketBase> Fork() override { return ns3::CopyObject<Receiver>(this); }

    void ReceivedData(ns3::Ptr<ns3::Packet> packet, const ns3::TcpHeader& header) override {
        auto now = ns3::Simulator::Now();
        if (now - std::exchange(m_lastData, now) > m_minRto) {
            m_quickAcks = QUICK_ACKS;
        }
        m_delAckMaxCount = m_hasRule && m_quickAcks > 0 ? 1 : 2;
        m_quickAcks -= m_quickAcks > 0;
        Socket::ReceivedData(packet, header);
    }

  private:
    static constexpr uint32_t QUICK_ACKS = 16;
    bool m_hasRule;
    uint32_t m_quickAcks = QUICK_ACKS;
    ns3::Time m_lastData;
};
