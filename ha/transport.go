package ha

import (
	"context"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/hashicorp/raft"
)

const pooledConnections = 2

// raftStream carries Raft over the link. A member's Raft address is its name,
// so that moving it to another IP address takes only a change of configuration.
type raftStream struct {
	*service
	c *cluster
}

type memberName string

func (memberName) Network() string  { return "member" }
func (n memberName) String() string { return string(n) }

func (s raftStream) Addr() net.Addr { return memberName(s.c.self.Name) }

func (s raftStream) Dial(name raft.ServerAddress, _ time.Duration) (net.Conn, error) {
	p := s.c.peers[string(name)]
	if p == nil || !s.c.reachable(p) {
		return nil, fmt.Errorf("member %s cannot be reached", name)
	}
	ctx, cancel := context.WithTimeout(s.c.link.ctx, handshakeTime)
	defer cancel()
	conn, err := s.c.link.dial(ctx, p.Address, raftService)
	if err != nil {
		return nil, err
	}
	open, closed := context.WithCancel(s.c.link.ctx)
	go s.closeWhenLost(open, conn, p)
	return raftConn{conn, closed}, nil
}

// closeWhenLost ends a connection once its member is no longer heard. One that had data
// under way when a link failed stays in TCP's back-off for seconds after the link has
// returned, and a vote or a commit that was sent on it would wait that long.
func (s raftStream) closeWhenLost(open context.Context, conn net.Conn, p *peer) {
	for pause(open.Done(), s.c.settings.Timeout) {
		if !s.c.reachable(p) {
			_ = conn.Close() // Raft learns of it at its next request
			return
		}
	}
}

// A raftConn says when Raft has closed it.
type raftConn struct {
	net.Conn
	closed context.CancelFunc
}

func (r raftConn) Close() error {
	r.closed()
	return r.Conn.Close()
}

// transport lets the cluster steer Raft's elections.
type transport struct {
	*raft.NetworkTransport
	c        *cluster
	incoming chan raft.RPC
}

func newTransport(c *cluster) *transport {
	t := &transport{c: c, incoming: make(chan raft.RPC), NetworkTransport: raft.NewNetworkTransportWithConfig(&raft.NetworkTransportConfig{
		Stream: raftStream{c.link.services[raftService], c}, Logger: c.raftLogger(),
		MaxPool: pooledConnections, MaxRPCsInFlight: 1, Timeout: 5 * time.Second,
	})}
	c.workers.Go(t.filter)
	return t
}

func (t *transport) Consumer() <-chan raft.RPC { return t.incoming }

func (t *transport) filter() {
	for {
		select {
		case rpc := <-t.NetworkTransport.Consumer():
			if vote, ok := rpc.Command.(*raft.RequestVoteRequest); ok && !t.c.mayVoteFor(string(vote.ID)) {
				rpc.Respond(nil, errors.New("this member is still catching up"))
				continue
			}
			select {
			case t.incoming <- rpc:
			case <-t.c.link.ctx.Done():
				return
			}
		case <-t.c.link.ctx.Done():
			return
		}
	}
}

// campaign starts an election now, one that even a follower with a leader votes in.
func (t *transport) campaign() {
	header := raft.RPCHeader{ProtocolVersion: raft.ProtocolVersionMax}
	select {
	case t.incoming <- raft.RPC{Command: &raft.TimeoutNowRequest{RPCHeader: header}, RespChan: make(chan raft.RPCResponse, 1)}:
	case <-time.After(5 * time.Millisecond): // Raft is busy with the disk
	}
}

// persist tries again for each pooled connection, which may be to a member's previous life.
func persist(send func() error) (err error) {
	for range pooledConnections + 1 {
		if err = send(); err == nil {
			break
		}
	}
	return err
}

// RequestVote keeps a member whose storage has failed from standing.
func (t *transport) RequestVote(id raft.ServerID, to raft.ServerAddress, req *raft.RequestVoteRequest, res *raft.RequestVoteResponse) error {
	if err := t.c.storageFault(); err != nil {
		return err
	}
	return persist(func() error { return t.NetworkTransport.RequestVote(id, to, req, res) })
}

func (t *transport) RequestPreVote(id raft.ServerID, to raft.ServerAddress, req *raft.RequestPreVoteRequest, res *raft.RequestPreVoteResponse) error {
	if err := t.c.storageFault(); err != nil {
		return err
	}
	return t.NetworkTransport.RequestPreVote(id, to, req, res)
}

func (t *transport) TimeoutNow(id raft.ServerID, to raft.ServerAddress, req *raft.TimeoutNowRequest, res *raft.TimeoutNowResponse) error {
	return persist(func() error { return t.NetworkTransport.TimeoutNow(id, to, req, res) })
}

// AppendEntries waits for a member that is away. If it failed instead, Raft
// would back off, and leave the member behind for ten seconds after its return.
func (t *transport) AppendEntries(id raft.ServerID, to raft.ServerAddress, req *raft.AppendEntriesRequest, res *raft.AppendEntriesResponse) error {
	for p := t.c.peers[string(id)]; p != nil && !t.c.storing(p) && t.c.leading() && pause(t.c.link.ctx.Done(), pulseEvery); {
		continue
	}
	return t.NetworkTransport.AppendEntries(id, to, req, res)
}
