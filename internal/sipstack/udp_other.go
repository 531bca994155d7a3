//go:build !linux

package sipstack

import (
	"net"

	"trunkgate/internal/counter"
)

func batched(conn *net.UDPConn, _ *counter.Counter) PacketConn { return conn }
